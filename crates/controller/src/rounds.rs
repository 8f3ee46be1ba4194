//! The loop. It polls: progress comes from the schedulers, which no watch would report, and a step takes hours.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use futures::future::LocalBoxFuture;
use k8s_openapi::api::core::v1::Pod;
use kube::ResourceExt;
use redatum_error::{Error, Result};
use redatum_proto::Access;
use redatum_proto::v1::ClusterStatus;
use redatum_remote::Session;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::api::{Kind, Namespace};
use crate::inversion::Inversion;
use crate::objects::{INVERSION, Templates, scheduler_address};
use crate::plan::{Owned, Seen, plan};
use crate::program::Program;

const INTERVAL: Duration = Duration::from_secs(2);
/// How long the API server may fail before the controller ends, for all to see in its pod's restarts.
const PATIENCE: Duration = Duration::from_secs(300);

/// How to run the controller.
pub struct Settings {
    /// Whose current context names the cluster and the namespace. Without it, they are those of this pod.
    pub kubeconfig: Option<PathBuf>,
    /// The pods to start.
    pub templates: Templates,
    /// How to ask the schedulers for their progress.
    pub access: Access,
    /// The program whose commands are the steps. It checks them before any pod starts.
    pub program: Box<dyn Program>,
    /// `HOST:PORT` that accepts connections once a round has succeeded.
    pub probe: Option<String>,
}

/// Runs the namespace's inversions, until it is dropped.
///
/// # Errors
/// If the first round cannot read the namespace, or later ones cannot for five minutes.
pub fn run(settings: Settings) -> LocalBoxFuture<'static, Result<()>> {
    // Behind a box, Kubernetes' many types are compiled once and here, where they are not optimised.
    Box::pin(keep_running(settings))
}

async fn keep_running(settings: Settings) -> Result<()> {
    let namespace = Namespace::open(settings.kubeconfig.as_deref()).await?;
    round(&namespace, &settings).await?;
    if let Some(address) = &settings.probe {
        let refused = |cause| Error::io(format_args!("listening on {address}"), &cause);
        let listener = TcpListener::bind(address).await.map_err(refused)?;
        tokio::spawn(async move { while listener.accept().await.is_ok() {} });
    }
    tracing::info!("the controller is ready");
    let mut last_success = Instant::now();
    loop {
        sleep(INTERVAL).await;
        match round(&namespace, &settings).await {
            Ok(()) => last_success = Instant::now(),
            Err(error) if last_success.elapsed() > PATIENCE => return Err(error),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

async fn round(namespace: &Namespace, settings: &Settings) -> Result<()> {
    let (inversions, ours) = (namespace.list::<Inversion>(None).await?, Some(INVERSION));
    let all = Owned {
        services: namespace.list(ours).await?,
        deployments: namespace.list(ours).await?,
        jobs: namespace.list(ours).await?,
    };
    // After the Jobs, so that one that has ended has its pod's last words here.
    let pods: Vec<Pod> = namespace.list(ours).await?;
    let tend = async |inversion: &Inversion| {
        let name = inversion.name_any();
        let owned = Owned {
            services: owned_by(inversion, &all.services),
            deployments: owned_by(inversion, &all.deployments),
            jobs: owned_by(inversion, &all.jobs),
        };
        let pods = pods.iter().filter(|pod| pod.labels().get(INVERSION) == Some(&name)).cloned().collect();
        let cluster = if owned.services.is_empty() { None } else { progress(inversion, &settings.access).await };
        // One inversion's trouble must not hold up the others.
        if let Err(error) = reconcile(namespace, inversion, &Seen { owned, pods, cluster }, settings).await {
            tracing::warn!(inversion = name, "{error}");
        }
    };
    let staying = inversions.iter().filter(|inversion| inversion.metadata.deletion_timestamp.is_none());
    futures::future::join_all(staying.map(tend)).await;
    Ok(())
}

async fn reconcile(namespace: &Namespace, inversion: &Inversion, seen: &Seen, settings: &Settings) -> Result<()> {
    let (wanted, mut status) = plan(inversion, seen, &settings.templates, &*settings.program);
    let written = async {
        namespace.converge(&seen.owned.services, &wanted.services).await?;
        namespace.converge(&seen.owned.deployments, &wanted.deployments).await?;
        namespace.converge(&seen.owned.jobs, &wanted.jobs).await
    };
    let written = written.await;
    // Such as a quota or a name that is taken. The last word of an inversion that has ended matters more.
    if let Some(error) = written.as_ref().err().filter(|_| !wanted.deployments.is_empty()) {
        status.message = error.to_string();
    }
    if inversion.status.as_ref() != Some(&status) {
        namespace.record(inversion, status).await?;
    }
    written
}

fn owned_by<K: Kind>(inversion: &Inversion, objects: &[K]) -> Vec<K> {
    let uid = inversion.uid().unwrap_or_default();
    objects.iter().filter(|object| object.owner_references().iter().any(|owner| owner.uid == uid)).cloned().collect()
}

/// A scheduler that is starting or evicted has nothing to say, and the status keeps its last figures.
async fn progress(inversion: &Inversion, access: &Access) -> Option<ClusterStatus> {
    let ask = async { Session::connect(&scheduler_address(inversion), access.clone()).await?.status().await };
    timeout(INTERVAL, ask).await.ok()?.ok()
}
