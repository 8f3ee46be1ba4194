//! The decision of one round, without I/O: from what there is to what there should be.

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::batch::v1::{Job, JobCondition};
use k8s_openapi::api::core::v1::{Pod, Service};
use kube::ResourceExt;
use redatum_proto::v1::job_state::Phase as JobPhase;
use redatum_proto::v1::{ClusterStatus, JobState};

use crate::inversion::{Inversion, Phase, Status};
use crate::objects::{self, DIGEST, Templates};
use crate::pods;
use crate::program::Program;
use crate::steps::{self, Command};

/// The objects that an inversion owns.
#[derive(Default)]
pub struct Owned {
    pub services: Vec<Service>,
    pub deployments: Vec<Deployment>,
    pub jobs: Vec<Job>,
}

pub struct Seen {
    pub owned: Owned,
    pub pods: Vec<Pod>,
    /// If its scheduler answered.
    pub cluster: Option<ClusterStatus>,
}

/// All that the inversion should own, and its status.
pub fn plan(inversion: &Inversion, seen: &Seen, templates: &Templates, program: &dyn Program) -> (Owned, Status) {
    let before = inversion.status.clone().unwrap_or_default();
    let generation = inversion.metadata.generation.unwrap_or_default();
    let finished = || seen.owned.jobs.iter().filter(|job| condition(job, "Complete").is_some());
    let only_finished = || Owned { jobs: finished().cloned().collect(), ..Owned::default() };
    // Whoever tidies up old Jobs must not start the workers again.
    if before.phase == Phase::Succeeded && before.observed_generation == generation {
        return (only_finished(), before);
    }
    let mut status = Status { observed_generation: generation, pods: Default::default(), ..before.clone() };
    let scheduler = objects::scheduler_address(inversion);
    let commands = steps::commands(&inversion.spec, &scheduler, program)
        .and_then(|commands| steps::check_names(&inversion.name_any(), &commands).map(|()| commands));
    let commands = match commands {
        Ok(commands) => commands,
        Err(error) => return (only_finished(), Status { phase: Phase::Failed, message: error.to_string(), ..status }),
    };

    let mut wanted = Owned::default();
    let mut current = None;
    for (command, job) in commands.iter().zip(objects::jobs(inversion, &commands, templates)) {
        let done = finished().find(|done| done.annotations().get(DIGEST) == job.annotations().get(DIGEST));
        let job = done.cloned().unwrap_or(job);
        current = Some((command.step.as_str(), job.name_any(), done.is_some()));
        wanted.jobs.push(job);
        if done.is_none() {
            break;
        }
    }
    let (step, job, has_succeeded) = current.expect("there is a step");
    if before.step.as_deref() != Some(step) {
        (status.step, status.done, status.total) = (Some(step.into()), None, None);
    }
    let begun = &commands[..wanted.jobs.len()];
    let state = seen.cluster.as_ref().and_then(|cluster| progress(cluster, begun, has_succeeded));
    if let Some(state) = state {
        (status.done, status.total) = (Some(state.done.into()), Some(state.total.into()));
    }

    let report = pods::report(&seen.pods, &job);
    let existing = seen.owned.jobs.iter().find(|existing| existing.name_any() == job);
    if has_succeeded {
        (status.phase, status.done, status.message) = (Phase::Succeeded, status.total, report.unwrap_or_default());
    } else if let Some(failure) = existing.and_then(|job| condition(job, "Failed")) {
        // The pod with the reason goes when its node does.
        let known = (before.phase == Phase::Failed && before.step == status.step).then_some(before.message);
        let general = || format!("{step}: {}", failure.message.as_deref().unwrap_or("its Job has failed"));
        status.phase = Phase::Failed;
        status.message = report.map(|report| format!("{step}: {report}")).or(known).unwrap_or_else(general);
    } else {
        // A Job delays each new pod twice as long as the last, up to minutes, even after failures that it ignores.
        // One that is made anew in the next round starts its pod at once.
        if existing.is_some_and(is_unfinished) && pods::was_evicted(&before.pods, &seen.pods, &job) {
            wanted.jobs.pop();
        }
        wanted.services.push(objects::service(inversion));
        wanted.deployments.extend(objects::deployments(inversion, templates));
        let has_begun = before.phase == Phase::Running || pods::runs(&seen.pods, &job);
        status.phase = if has_begun { Phase::Running } else { Phase::Pending };
        status.restarts += pods::losses(&before.pods, &seen.pods, inversion.spec.workers.replicas.max(0) as usize + 2);
        status.pods = pods::running(&seen.pods);
        let waiting = state.filter(|state| state.phase() == JobPhase::Waiting).map(|state| state.describe());
        status.message = refusal(&seen.owned.deployments).or(pods::trouble(&seen.pods)).or(waiting).unwrap_or_default();
    }
    (wanted, status)
}

/// The scheduler's job for the last of the steps that have `begun`. A job's name starts with its command.
fn progress<'a>(cluster: &'a ClusterStatus, begun: &[Command], has_succeeded: bool) -> Option<&'a JobState> {
    let (current, earlier) = begun.split_last()?;
    let command = &current.words[0];
    let latest = cluster.jobs.iter().filter(|job| job.name.starts_with(command)).max_by_key(|job| job.id)?;
    // Until a command's second run has submitted its job, the latest is the finished job of its first run.
    let is_repeated = earlier.iter().any(|earlier| earlier.words[0].starts_with(command));
    let may_be_earlier = is_repeated && !has_succeeded && latest.phase() == JobPhase::Finished;
    (!may_be_earlier).then_some(latest)
}

/// Why pods cannot even be created, such as a quota or a security policy.
fn refusal(deployments: &[Deployment]) -> Option<String> {
    let mut conditions = deployments.iter().filter_map(|made| made.status.as_ref()?.conditions.as_ref()).flatten();
    conditions.find(|condition| condition.type_ == "ReplicaFailure" && condition.status == "True")?.message.clone()
}

/// A Job knows its end some time before it has the condition for it.
fn is_unfinished(job: &Job) -> bool {
    let Some(status) = &job.status else { return true };
    let uncounted = status.uncounted_terminated_pods.iter().flat_map(|pods| &pods.succeeded).flatten().count();
    uncounted == 0 && status.succeeded.unwrap_or(0) == 0 && condition(job, "FailureTarget").is_none()
}

fn condition<'a>(job: &'a Job, kind: &str) -> Option<&'a JobCondition> {
    let conditions = job.status.as_ref()?.conditions.as_ref()?;
    conditions.iter().find(|condition| condition.type_ == kind && condition.status == "True")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_run_of_a_command_does_not_show_the_progress_of_the_first() {
        let steps = ["image", "image-2"].map(|step| Command { step: step.into(), words: vec!["image".into()] });
        let job =
            |id, phase: JobPhase| JobState { id, name: "image to a".into(), phase: phase.into(), ..Default::default() };
        let shown = |jobs, begun: usize, has_succeeded| {
            let cluster = ClusterStatus { jobs, ..Default::default() };
            progress(&cluster, &steps[..begun], has_succeeded).map(|job| job.id)
        };
        let first = || job(1, JobPhase::Finished);
        assert_eq!(shown(vec![first()], 1, false), Some(1));
        assert_eq!(shown(vec![first()], 2, false), None);
        assert_eq!(shown(vec![first(), job(2, JobPhase::Waiting)], 2, false), Some(2));
        assert_eq!(shown(vec![first(), job(2, JobPhase::Finished)], 2, true), Some(2));
    }
}
