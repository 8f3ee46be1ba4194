//! The messages that the first release's library sent for Marchenko and MDD still get their answers.

use futures::stream;
use ndarray::{Array3, Axis, array};
use redatum::{Engine, Field, Marchenko, Mdd, Solver, SolverSettings, Traces, Wavelet};
use redatum_proto::call::encode_fields;
use redatum_proto::describe_kernel;
use redatum_proto::v1::{self, call::Action};
use redatum_store::kernel::KernelStore;

use super::guards::access;
use super::*;

impl Cluster {
    fn describe(&self, kernel: &str) -> v1::Kernel {
        describe_kernel(&KernelStore::open(&self.workspace.path(kernel)).unwrap()).unwrap()
    }

    /// Sends one call by the bare protocol, and returns the answer with the floats of all its fields.
    async fn send(&self, kernel: v1::Kernel, action: Action, field: Field) -> (v1::Answer, Vec<f32>) {
        let access = access(&self.token());
        let job =
            v1::Job { kernels: vec![kernel], work: Some(v1::job::Work::CallBytes(1 << 25)), ..v1::Job::default() };
        let mut states = access.scheduler(&self.address).unwrap().submit(job).await.unwrap().into_inner();
        let lease = loop {
            if let state @ v1::JobState { attempt: 1.., .. } = states.message().await.unwrap().unwrap() {
                break state;
            }
        };
        let (fields, mut data) = encode_fields(vec![field]);
        let call = Some(v1::Call { graph: Vec::new(), fields, action: Some(action) });
        let request = v1::EvaluateRequest { attempt: lease.attempt, call, data: data.remove(0) };
        let mut worker = access.worker(&lease.leader).unwrap();
        let mut replies = worker.evaluate(stream::iter([request])).await.unwrap().into_inner();
        let mut answer = None;
        let mut bytes = Vec::new();
        while let Some(reply) = replies.message().await.unwrap() {
            answer = answer.or(reply.answer);
            bytes.extend(reply.data);
        }
        (answer.unwrap(), bytes.as_chunks().0.iter().map(|&float| f32::from_le_bytes(float)).collect())
    }
}

fn assert_close(found: &[f32], wanted: &[&Array3<f32>]) {
    let wanted: Vec<_> = wanted.iter().copied().flatten().collect();
    assert_eq!(found.len(), wanted.len());
    let misfit: f32 = found.iter().zip(&wanted).map(|(found, &wanted)| (found - wanted).powi(2)).sum();
    assert!(misfit < 1e-8 * wanted.iter().map(|value| value.powi(2)).sum::<f32>());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_call_marchenko_is_answered() {
    let cluster = Cluster::start("", &[WHOLE]);
    let engine = Engine::local();
    let kernel = engine.load(cluster.workspace.path("kernel")).unwrap();
    let points = array![[0.0, 0.0, 260.0], [25.0, -9.0, 280.0]];
    let solver = SolverSettings::new(Solver::Cgls).iterations(4).damping(0.1);
    let settings = || Marchenko::new(2000.0, Wavelet::Ricker(15.0)).window_offset(0.03).window_taper(2).solver(solver);
    let direct = engine.marchenko(&kernel, points.view(), &settings()).unwrap().direct;
    let wanted = engine.marchenko(&kernel, points.view(), &settings().edge_taper(60.0)).unwrap();

    let call = v1::Marchenko {
        kernel: Some(cluster.describe("kernel")),
        points: points.into_iter().collect(),
        velocity: 2000.0,
        window_offset: 0.03,
        window_taper: 2,
        edge_taper: 60.0,
        solver: Some(solver.into()),
        save: vec!["g_minus".into(), "g_plus".into()],
    };
    let (answer, floats) = cluster.send(cluster.describe("kernel"), Action::Marchenko(call), direct.into()).await;
    assert_close(&floats, &[&wanted.g_minus, &wanted.g_plus]);
    assert_eq!(answer.reports[1].residuals.len(), 4);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_call_mdd_is_answered() {
    let cluster = Cluster::start("", &[WHOLE]);
    let [down, up] = crate::mdd::save_fields(&cluster.workspace);
    let stations =
        ndarray::Array2::from_shape_fn((STATIONS, 3), |(at, axis)| [at / 5 * 20, at % 5 * 20, 0][axis] as f64);
    let points = crate::mdd::points();
    let traces = Traces::new(down.view().permuted_axes([1, 0, 2]), stations.view(), points.view(), 0.004);
    traces.fmax(125.0).save_kernel(cluster.workspace.path("down")).unwrap();
    let engine = Engine::local();
    let kernel = engine.load(cluster.workspace.path("down")).unwrap();
    let wanted = engine.mdd(&kernel, up.view(), &Mdd::default().iterations(5).damping(0.05).causal()).unwrap();

    let call = v1::Mdd {
        kernel: Some(cluster.describe("down")),
        virtual_sources: vec![1, 4],
        method: "inverse".into(),
        iterations: Some(5),
        damping: Some(0.05),
        causal: true,
        ..v1::Mdd::default()
    };
    let (_, floats) =
        cluster.send(cluster.describe("down"), Action::Mdd(call), up.select(Axis(0), &[1, 4]).into()).await;
    assert_close(&floats, &[&wanted.reflectivity.select(Axis(0), &[1, 4])]);
}
