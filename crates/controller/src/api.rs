//! Reading and writing the objects of one namespace.

use std::error::Error as _;
use std::fmt::Debug;
use std::path::Path;
use std::time::Duration;

use k8s_openapi::NamespaceResourceScope;
use kube::api::{DeleteParams, ListParams, PostParams, Preconditions};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Api, Client, Config, Resource, ResourceExt};
use redatum_error::{Error, ErrorKind, Result, bad_input};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::inversion::{Inversion, Status};
use crate::objects::DIGEST;

const DEADLINE: Duration = Duration::from_secs(20);

pub trait Kind:
    Resource<Scope = NamespaceResourceScope, DynamicType = ()> + Clone + Debug + Serialize + DeserializeOwned
{
}
impl<K> Kind for K where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()> + Clone + Debug + Serialize + DeserializeOwned
{
}

pub struct Namespace(Client);

impl Namespace {
    /// That of the file's current context, or else of this pod. A user's own kubeconfig is never taken unasked.
    pub async fn open(kubeconfig: Option<&Path>) -> Result<Self> {
        // This fails only where the program has chosen a provider already.
        #[allow(deprecated, reason = "the cluster uses ring, and a second provider would double the build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let config = match kubeconfig {
            Some(path) => {
                let refused = |cause| bad_input!("{}: {cause}", path.display());
                let file = Kubeconfig::read_from(path).map_err(refused)?;
                Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await.map_err(refused)?
            }
            None => Config::incluster()
                .map_err(|cause| bad_input!("this is no pod with a service account ({cause}); give --kubeconfig"))?,
        };
        Client::try_from(config).map(Self).map_err(|cause| bad_input!("the Kubernetes client cannot start: {cause}"))
    }

    /// The objects that have this label, or all of them.
    pub async fn list<K: Kind>(&self, label: Option<&str>) -> Result<Vec<K>> {
        let selection = ListParams { label_selector: label.map(Into::into), ..ListParams::default() };
        Ok(ask(format!("listing {}", K::plural(&())), self.api::<K>().list(&selection)).await?.items)
    }

    /// Creates, replaces and deletes until the `owned` objects are the `wanted` ones.
    pub async fn converge<K: Kind>(&self, owned: &[K], wanted: &[K]) -> Result<()> {
        let (api, post) = (self.api::<K>(), PostParams::default());
        let doing = |verb: &str, name: &str| format!("{verb} {} {name}", K::kind(&()));
        for object in owned.iter().filter(|object| wanted.iter().all(|kept| kept.name_any() != object.name_any())) {
            // By default a Job's pods would be left running. A successor of the same name must stay.
            let this_one = Preconditions { uid: object.uid(), resource_version: None };
            let (name, how) = (object.name_any(), DeleteParams::background().preconditions(this_one));
            ask(doing("deleting", &name), api.delete(&name, &how)).await?;
            tracing::info!(kind = %K::kind(&()), name, "deleted");
        }
        for object in wanted {
            let name = object.name_any();
            match owned.iter().find(|owned| owned.name_any() == name) {
                Some(owned) if owned.annotations().get(DIGEST) == object.annotations().get(DIGEST) => continue,
                Some(_) => ask(doing("replacing", &name), api.replace(&name, &post, object)).await?,
                // This fails if the name is another's, whose object must stay as it is.
                None => ask(doing("creating", &name), api.create(&post, object)).await?,
            };
            tracing::info!(kind = %K::kind(&()), name, "written");
        }
        Ok(())
    }

    /// Fails if the inversion has changed since it was read, so that no loss is counted twice.
    pub async fn record(&self, inversion: &Inversion, status: Status) -> Result<()> {
        let (name, inversion) = (inversion.name_any(), Inversion { status: Some(status), ..inversion.clone() });
        let (api, post) = (self.api::<Inversion>(), PostParams::default());
        ask("writing the status".into(), api.replace_status(&name, &post, &inversion)).await.map(drop)
    }

    fn api<K: Kind>(&self) -> Api<K> {
        Api::default_namespaced(self.0.clone())
    }
}

async fn ask<T>(doing: String, call: impl Future<Output = kube::Result<T>>) -> Result<T> {
    let (kind, cause) = match tokio::time::timeout(DEADLINE, call).await {
        Ok(Ok(answer)) => return Ok(answer),
        Ok(Err(kube::Error::Api(refusal))) if matches!(refusal.code, 401 | 403) => (ErrorKind::Denied, refusal.message),
        Ok(Err(kube::Error::Api(refusal))) => (ErrorKind::Io, refusal.message),
        Ok(Err(error)) => {
            let root = std::iter::successors(error.source(), |&cause| cause.source()).last().unwrap_or(&error);
            (ErrorKind::Unavailable, format!("the API server gave no usable answer ({root})"))
        }
        Err(_) => (ErrorKind::Unavailable, "the API server does not answer".into()),
    };
    Err(Error::new(kind, cause).within(doing))
}
