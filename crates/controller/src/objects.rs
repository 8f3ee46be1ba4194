//! The objects that an inversion needs: a pure function of its spec and the chart's pod templates.

use std::fs;
use std::path::Path;

use k8s_openapi::api::apps::v1::Deployment;
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{PodTemplateSpec, Service};
use kube::{Resource, ResourceExt};
use redatum_error::{Error, Result, bad_input, ensure};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::inversion::Inversion;
use crate::steps::Command;

/// The label with the inversion's name.
pub const INVERSION: &str = "redatum.dev/inversion";
pub const COMPONENT: &str = "app.kubernetes.io/component";
/// The annotation that tells whether an object is still what is wanted, whatever defaults the server has added.
pub const DIGEST: &str = "redatum.dev/digest";
const PORT: u16 = 7461;
/// Failures of a step, other than evictions and bad input, after which it is given up.
const RETRIES: u32 = 4;

/// The pods as the chart shapes them: image, secrets, storage and placement. Each has one container.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Templates {
    scheduler: PodTemplateSpec,
    worker: PodTemplateSpec,
    master: PodTemplateSpec,
}

impl Templates {
    /// Reads the JSON file that the chart mounts.
    ///
    /// # Errors
    /// If it is missing or has another form.
    pub fn read(path: &Path) -> Result<Self> {
        let text = fs::read(path).map_err(|cause| Error::io(path.display(), &cause))?;
        let read: Self = serde_json::from_slice(&text).map_err(|cause| bad_input!("{}: {cause}", path.display()))?;
        for (role, pod) in [("scheduler", &read.scheduler), ("worker", &read.worker), ("master", &read.master)] {
            let containers = pod.spec.as_ref().map_or(0, |spec| spec.containers.len());
            ensure!(containers == 1, "{}: the {role} has {containers} containers, and needs one", path.display());
        }
        Ok(read)
    }
}

pub fn scheduler_address(inversion: &Inversion) -> String {
    format!("{}-scheduler:{PORT}", inversion.name_any())
}

pub fn service(inversion: &Inversion) -> Service {
    let ports = json!([{"name": "grpc", "port": PORT, "targetPort": "grpc"}]);
    object(inversion, "scheduler", "scheduler", json!({"selector": labels(inversion, "scheduler"), "ports": ports}), "")
}

pub fn deployments(inversion: &Inversion, templates: &Templates) -> [Deployment; 2] {
    let workers = &inversion.spec.workers;
    let mut worker = pod(inversion, "worker", &templates.worker);
    // The template's command takes its threads and memory from these.
    worker["spec"]["containers"][0]["resources"] = json!({
        "requests": {"cpu": workers.cpu.to_string(), "memory": workers.memory},
        "limits": {"memory": workers.memory},
    });
    let scheduler = pod(inversion, "scheduler", &templates.scheduler);
    [("scheduler", 1, scheduler), ("worker", workers.replicas, worker)].map(|(role, replicas, pod)| {
        // A rolling update would run two schedulers, or two releases, side by side.
        let spec = json!({
            "replicas": replicas,
            "strategy": {"type": "Recreate"},
            "selector": {"matchLabels": labels(inversion, role)},
            "template": pod,
        });
        let digest = digest(&spec);
        object(inversion, role, role, spec, &digest)
    })
}

/// One Job a step, so that a finished step is never run again. A Job cannot be edited, so any change renames it.
///
/// Its digest covers only the commands up to its own: a new image is no reason to repeat a step that has finished.
pub fn jobs(inversion: &Inversion, commands: &[Command], templates: &Templates) -> Vec<Job> {
    let mut work = String::new();
    let job = |command: &Command| {
        work = digest(&json!([work, command.words]));
        let mut pod = pod(inversion, "master", &templates.master);
        // The kubelet would expand $(NAME), to the token for one.
        let words = command.words.iter().map(|word| word.replace('$', "$$"));
        let start = ["controller", "step", "--report=/dev/termination-log", "--"].map(String::from);
        pod["spec"]["containers"][0]["args"] = start.into_iter().chain(words).collect();
        pod["spec"]["restartPolicy"] = "Never".into();
        let rules = json!([
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
            {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [2]}},
            // SIGTERM: a pod that is merely deleted gets no condition.
            {"action": "Ignore", "onExitCodes": {"operator": "In", "values": [143]}},
        ]);
        let spec = json!({"backoffLimit": RETRIES, "podFailurePolicy": {"rules": rules}, "template": pod});
        let suffix = format!("{}-{}", command.step, &digest(&json!([work, spec]))[..8]);
        object(inversion, "master", &suffix, spec, &work)
    };
    commands.iter().map(job).collect()
}

fn pod(inversion: &Inversion, role: &str, template: &PodTemplateSpec) -> Value {
    let mut pod = json!(template);
    for (key, value) in labels(inversion, role).as_object().into_iter().flatten() {
        pod["metadata"]["labels"][key] = value.clone();
    }
    let variables = &mut pod["spec"]["containers"][0]["env"];
    let others = variables.as_array().into_iter().flatten().filter(|variable| variable["name"] != "SCHEDULER");
    *variables = others.cloned().chain([json!({"name": "SCHEDULER", "value": scheduler_address(inversion)})]).collect();
    pod
}

fn labels(inversion: &Inversion, role: &str) -> Value {
    json!({"app.kubernetes.io/name": "redatum", COMPONENT: role, INVERSION: inversion.name_any()})
}

fn object<K: DeserializeOwned>(inversion: &Inversion, role: &str, suffix: &str, spec: Value, digest: &str) -> K {
    let name = inversion.name_any();
    let owner = json!({
        "apiVersion": Inversion::api_version(&()),
        "kind": Inversion::kind(&()),
        "name": name,
        "uid": inversion.uid().unwrap_or_default(),
        "controller": true,
    });
    let mut metadata =
        json!({"name": format!("{name}-{suffix}"), "labels": labels(inversion, role), "ownerReferences": [owner]});
    if !digest.is_empty() {
        metadata["annotations"] = json!({DIGEST: digest});
    }
    serde_json::from_value(json!({"metadata": metadata, "spec": spec})).expect("made of typed parts")
}

/// Must not change between releases, or an upgrade would run finished steps again.
fn digest(value: &Value) -> String {
    format!("{:016x}", xxhash_rust::xxh3::xxh3_64(value.to_string().as_bytes()))
}
