//! What an inversion's pods say: which were lost, why one does not run, and how a master ended.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{ContainerStateTerminated, ContainerStatus, Pod};
use kube::ResourceExt;

use crate::objects::COMPONENT;

/// Kubernetes keeps this many characters of a Job's name in the names of its pods.
const LONGEST_POD_PREFIX: usize = 58;

/// The pods that run, each with the restarts of its container. One that never ran is no loss.
pub fn running(pods: &[Pod]) -> BTreeMap<String, i32> {
    let restarts = |pod| container(pod).map_or(0, |container| container.restart_count);
    pods.iter()
        .filter(|pod| is_live(pod) && phase(pod) == "Running")
        .map(|pod| (pod.name_any(), restarts(pod)))
        .collect()
}

/// The losses since the pods were as `before`. An evicted pod leaves no trace but its absence.
pub fn losses(before: &BTreeMap<String, i32>, pods: &[Pod], wanted: usize) -> i64 {
    let now = running(pods);
    let is_master = |pod: &Pod| pod.labels().get(COMPONENT).is_some_and(|role| role == "master");
    let has_finished =
        |name: &str| pods.iter().any(|pod| pod.name_any() == name && is_master(pod) && phase(pod) == "Succeeded");
    let gone = before.keys().filter(|name| !now.contains_key(*name) && !has_finished(name)).count();
    let stayed = before.keys().filter(|name| now.contains_key(*name)).count();
    let in_place = now.iter().map(|(name, restarts)| i64::from(restarts - before.get(name).unwrap_or(&0)).max(0));
    // Workers that are no longer wanted were not lost.
    gone.min(wanted.saturating_sub(stayed)) as i64 + in_place.sum::<i64>()
}

/// Why a pod does not run, if that is more than a matter of starting.
pub fn trouble(pods: &[Pod]) -> Option<String> {
    pods.iter().filter(|pod| is_live(pod)).find_map(|pod| {
        let mut conditions = pod.status.as_ref()?.conditions.iter().flatten();
        let reason = match conditions.find(|condition| condition.type_ == "PodScheduled") {
            Some(scheduled) if scheduled.status == "False" => scheduled.message.clone()?,
            _ => {
                let container = container(pod)?;
                let waiting = container.state.as_ref()?.waiting.as_ref()?;
                let reason = waiting.reason.as_ref().filter(|reason| *reason != "ContainerCreating")?;
                let crash = container.last_state.as_ref().and_then(|state| state.terminated.as_ref()).map(last_words);
                format!("{reason}: {}", crash.or(waiting.message.clone()).unwrap_or_default())
            }
        };
        Some(format!("pod {}: {reason}", pod.name_any()))
    })
}

pub fn runs(pods: &[Pod], job: &str) -> bool {
    of_job(pods, job).any(|pod| phase(pod) != "Pending")
}

/// Whether a Job's master was taken away since the pods were as `before`, and has no successor yet.
pub fn was_evicted(before: &BTreeMap<String, i32>, pods: &[Pod], job: &str) -> bool {
    let is_disrupted = |pod: &Pod| {
        let mut conditions = pod.status.iter().flat_map(|status| &status.conditions).flatten();
        pod.metadata.deletion_timestamp.is_some()
            || conditions.any(|condition| condition.type_ == "DisruptionTarget" && condition.status == "True")
    };
    let is_taken = |name: &String| {
        pods.iter().find(|pod| pod.name_any() == *name).is_none_or(|pod| is_disrupted(pod) && phase(pod) != "Succeeded")
    };
    let prefix = job.get(..LONGEST_POD_PREFIX).unwrap_or(job);
    !of_job(pods, job).any(is_live) && before.keys().filter(|name| name.starts_with(prefix)).any(is_taken)
}

/// What the latest master of a Job said as it ended.
pub fn report(pods: &[Pod], job: &str) -> Option<String> {
    let ends = of_job(pods, job).filter_map(|pod| container(pod)?.state.as_ref()?.terminated.as_ref());
    ends.max_by_key(|end| (&end.finished_at, matches!(end.exit_code, 0 | 2))).map(last_words)
}

fn last_words(end: &ContainerStateTerminated) -> String {
    match (end.reason.as_deref(), end.message.as_deref().map(str::trim)) {
        (Some("OOMKilled"), _) => "it ran out of memory; raise the pod's limit".into(),
        (_, Some(message)) if !message.is_empty() => message.into(),
        _ => format!("it ended with status {}", end.exit_code),
    }
}

fn of_job<'a>(pods: &'a [Pod], job: &str) -> impl Iterator<Item = &'a Pod> {
    pods.iter().filter(move |pod| pod.owner_references().iter().any(|owner| owner.name == job))
}

fn is_live(pod: &Pod) -> bool {
    pod.metadata.deletion_timestamp.is_none() && !matches!(phase(pod), "Succeeded" | "Failed")
}

fn phase(pod: &Pod) -> &str {
    pod.status.as_ref().and_then(|status| status.phase.as_deref()).unwrap_or("Pending")
}

/// A service mesh may have added others.
fn container(pod: &Pod) -> Option<&ContainerStatus> {
    pod.status.as_ref()?.container_statuses.as_ref()?.iter().find(|container| container.name == "redatum")
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn pod(name: &str, role: &str, status: Value) -> Pod {
        serde_json::from_value(json!({"metadata": {"name": name, "labels": {COMPONENT: role}}, "status": status}))
            .unwrap()
    }

    #[test]
    fn a_finished_master_and_an_unwanted_worker_are_no_losses() {
        let before = ["master", "a", "b"].map(|name| (name.to_owned(), 0)).into();
        let (ended, runs) = (|| json!({"phase": "Succeeded"}), || json!({"phase": "Running"}));
        let pods = [pod("master", "master", ended()), pod("a", "worker", runs()), pod("b", "worker", ended())];
        assert_eq!(losses(&before, &pods, 3), 1);
        let pods = [pod("master", "master", runs()), pod("a", "worker", runs())];
        assert_eq!((losses(&before, &pods, 3), losses(&before, &pods, 2)), (1, 0));
    }

    #[test]
    fn a_master_that_failed_by_itself_or_has_a_successor_was_not_evicted() {
        let before = [("job-a".to_owned(), 0)].into();
        let disrupted = json!({"phase": "Failed", "conditions": [{"type": "DisruptionTarget", "status": "True"}]});
        assert!(was_evicted(&before, &[], "job"));
        assert!(was_evicted(&[("j".repeat(58) + "x7k2p", 0)].into(), &[], &"j".repeat(63)));
        assert!(was_evicted(&before, &[pod("job-a", "master", disrupted)], "job"));
        assert!(!was_evicted(&before, &[pod("job-a", "master", json!({"phase": "Failed"}))], "job"));
        let mut successor = pod("job-b", "master", json!({}));
        successor.owner_references_mut().push(serde_json::from_value(json!({"name": "job"})).unwrap());
        assert!(!was_evicted(&before, &[successor], "job"));
    }

    #[test]
    fn a_pod_without_a_node_or_an_image_says_so() {
        let unplaced = json!({"conditions": [{"type": "PodScheduled", "status": "False", "message": "no memory"}]});
        assert_eq!(trouble(&[pod("a", "worker", unplaced)]).unwrap(), "pod a: no memory");
        let waiting = |reason| {
            let state = json!({"waiting": {"reason": reason, "message": "not found"}});
            trouble(&[pod("a", "worker", json!({"containerStatuses": [{"name": "redatum", "state": state}]}))])
        };
        assert_eq!(waiting("ErrImagePull").unwrap(), "pod a: ErrImagePull: not found");
        assert_eq!(waiting("ContainerCreating"), None);
    }
}
