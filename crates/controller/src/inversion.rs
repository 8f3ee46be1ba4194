//! The `Inversion` resource. Its doc comments are what `kubectl explain` shows.

use std::collections::BTreeMap;

use kube::{CustomResource, CustomResourceExt};
use redatum_error::{Result, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// The steps to run, as a list or else as the fields prepare, marchenko and mdd, and the workers that run them.
#[derive(CustomResource, Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[kube(group = "redatum.dev", version = "v1", kind = "Inversion", namespaced, status = "Status")]
#[kube(doc = "A redatuming job, with a scheduler and workers of its own")]
#[kube(printcolumn = r#"{"name": "Phase", "type": "string", "jsonPath": ".status.phase"}"#)]
#[kube(printcolumn = r#"{"name": "Step", "type": "string", "jsonPath": ".status.step"}"#)]
#[kube(printcolumn = r#"{"name": "Done", "type": "integer", "jsonPath": ".status.done"}"#)]
#[kube(printcolumn = r#"{"name": "Total", "type": "integer", "jsonPath": ".status.total"}"#)]
#[kube(printcolumn = r#"{"name": "Restarts", "type": "integer", "jsonPath": ".status.restarts"}"#)]
#[kube(printcolumn = r#"{"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}"#)]
#[kube(printcolumn = r#"{"name": "Message", "type": "string", "jsonPath": ".status.message", "priority": 1}"#)]
pub struct Spec {
    /// The commands to run, in order. Leave out prepare, marchenko and mdd if you give this list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 100))]
    pub steps: Vec<Step>,
    /// Recorded traces to a kernel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prepare: Option<FixedStep>,
    /// A kernel to Green's functions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marchenko: Option<FixedStep>,
    /// Green's functions to the local reflectivity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mdd: Option<FixedStep>,
    /// The pods that hold the kernel. They may change while a step runs.
    pub workers: Workers,
}

/// One run of a redatum command.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct Step {
    /// The command, such as marchenko, image or plot.
    pub command: String,
    /// The step's name in the status and in its Job. The default is the command, with -2 for its second run, and so on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The paths or URLs to read. The default is the last store that an earlier step wrote.
    #[serde(default)]
    pub inputs: Vec<String>,
    /// The path or URL to write, unless the command writes nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub out: Option<String>,
    /// The command's flags, without their dashes. True is a switch, and a list repeats the flag.
    #[serde(default)]
    #[schemars(extend("additionalProperties" = {"x-kubernetes-preserve-unknown-fields": true}))]
    pub settings: BTreeMap<String, Value>,
}

/// One run of the redatum command of this name.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct FixedStep {
    /// The paths or URLs to read. The default is the output of the step before.
    #[serde(default)]
    pub inputs: Vec<String>,
    /// The path or URL of the store to write.
    pub out: String,
    /// The command's flags, without their dashes. True is a switch, and a list repeats the flag.
    #[serde(default)]
    #[schemars(extend("additionalProperties" = {"x-kubernetes-preserve-unknown-fields": true}))]
    pub settings: BTreeMap<String, Value>,
}

impl Spec {
    /// The steps in order, in whichever form they were given.
    ///
    /// A fixed field that is left out is a gap, across which no output is handed on: `mdd` cannot read a kernel.
    pub fn sequence(&self) -> Result<Vec<Option<Step>>> {
        let fields = [("prepare", &self.prepare), ("marchenko", &self.marchenko), ("mdd", &self.mdd)];
        let Some((field, _)) = fields.iter().find(|(_, step)| step.is_some()) else {
            // The API server drops a field that its definition of the resource lacks.
            ensure!(
                !self.steps.is_empty(),
                "there is no step; give steps, or prepare, marchenko or mdd. If you gave steps, apply the chart's crds"
            );
            return Ok(self.steps.iter().cloned().map(Some).collect());
        };
        ensure!(self.steps.is_empty(), "both steps and {field} are given; move {field} into the list of steps");
        let translate = |(command, step): (&str, &Option<FixedStep>)| {
            let FixedStep { inputs, out, settings } = step.clone()?;
            Some(Step { command: command.into(), name: None, inputs, out: Some(out), settings })
        };
        Ok(fields.map(translate).into())
    }
}

/// How many workers, and of what size.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
pub struct Workers {
    /// How many. Zero pauses the work.
    #[schemars(range(min = 0, max = 1000))]
    pub replicas: i32,
    /// The cores that each requests, which is also its number of threads.
    #[schemars(range(min = 1, max = 4096))]
    pub cpu: i32,
    /// The memory of each, such as 100Gi.
    #[schemars(regex(pattern = r"^[0-9]+(\.[0-9]+)?[MGT]i?$"))]
    pub memory: String,
}

/// How far the work is.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    /// Pending until the first step starts, then Running, and at last Succeeded or Failed.
    pub phase: Phase,
    /// The step that runs, or that ran last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step: Option<String>,
    /// The step's committed units, such as blocks of sources, points or virtual sources.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub done: Option<i64>,
    /// The number of the step's units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<i64>,
    /// How often a worker, the scheduler or a master was lost.
    pub restarts: i64,
    /// The result, the reason of a failure, or what the work waits for.
    pub message: String,
    /// The generation of the spec that this status is about.
    pub observed_generation: i64,
    /// The running pods, each with the restarts of its container.
    pub pods: BTreeMap<String, i32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum Phase {
    #[default]
    Pending,
    Running,
    Succeeded,
    Failed,
}

/// The CustomResourceDefinition, of which the chart holds a copy.
pub fn definition() -> Value {
    json!(Inversion::crd())
}
