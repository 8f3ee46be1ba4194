//! One client for each bucket, with the credentials that the environment holds.

use std::collections::BTreeMap;
use std::env;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::multipart::MultipartStore;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use redatum_error::{Result, bad_input};

use crate::connection_string;
use crate::secrets::redact;

pub(crate) trait Service: ObjectStore + MultipartStore {}
impl<T: ObjectStore + MultipartStore> Service for T {}

pub(crate) struct Client {
    pub service: Box<dyn Service>,
    /// What a user whom the service refuses should look at.
    pub variables: &'static str,
    /// A service that has answered once is worth waiting for.
    pub has_answered: AtomicBool,
}

const AZURE: &str =
    "AZURE_STORAGE_ACCOUNT_NAME, and AZURE_STORAGE_ACCOUNT_KEY, AZURE_STORAGE_SAS_TOKEN or the workload identity";
const AMAZON: &str = "AWS_REGION, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
const GOOGLE: &str = "GOOGLE_APPLICATION_CREDENTIALS";
/// The library would end every request after 30 s, however large. Each has a limit of ours instead.
const NO_TIMEOUT: &str = "7days";

/// The client for `scheme://bucket`.
pub(crate) fn client(scheme: &str, bucket: &str) -> Result<Arc<Client>> {
    static CLIENTS: Mutex<BTreeMap<String, Arc<Client>>> = Mutex::new(BTreeMap::new());
    let (url, mut clients) = (format!("{scheme}://{bucket}"), CLIENTS.lock().unwrap_or_else(PoisonError::into_inner));
    if let Some(client) = clients.get(&url) {
        return Ok(client.clone());
    }
    // This fails only where the program has chosen a provider already.
    #[allow(deprecated, reason = "the cluster uses ring, and a second provider would double the build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    // Retries are ours: the library's leave out conditional writes, and log what they have not redacted.
    let once = RetryConfig { max_retries: 0, ..RetryConfig::default() };
    let (service, variables) = match scheme {
        "az" | "abfs" | "abfss" => (azure().with_url(&url).with_retry(once).build().map(boxed), AZURE),
        "s3" => (amazon().with_url(&url).with_retry(once).build().map(boxed), AMAZON),
        "gs" => (google().with_url(&url).with_retry(once).build().map(boxed), GOOGLE),
        _ => return Err(bad_input!("{url}: give a path, or a URL that begins with az://, s3:// or gs://")),
    };
    let service = service.map_err(|cause| bad_input!("{url}: {}. Check {variables}", redact(&cause.to_string())))?;
    let client = Arc::new(Client { service, variables, has_answered: AtomicBool::new(false) });
    clients.insert(url, client.clone());
    Ok(client)
}

fn boxed(service: impl Service) -> Box<dyn Service> {
    Box::new(service)
}

fn google() -> GoogleCloudStorageBuilder {
    GoogleCloudStorageBuilder::from_env().with_config(GoogleConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT)
}

/// Whoever names an endpoint by `http://` means it.
fn amazon() -> AmazonS3Builder {
    let is_http = |name: &&str| env::var(name).is_ok_and(|endpoint| endpoint.starts_with("http://"));
    let builder =
        AmazonS3Builder::from_env().with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT);
    if ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].iter().any(is_http) {
        return builder.with_allow_http(true);
    }
    builder
}

/// With the variables of Azure's own command line too.
fn azure() -> MicrosoftAzureBuilder {
    let mut builder =
        MicrosoftAzureBuilder::from_env().with_config(AzureConfigKey::Client(ClientConfigKey::Timeout), NO_TIMEOUT);
    let connection = env::var("AZURE_STORAGE_CONNECTION_STRING").unwrap_or_default();
    let variables =
        [(AzureConfigKey::AccountName, "AZURE_STORAGE_ACCOUNT"), (AzureConfigKey::AccessKey, "AZURE_STORAGE_KEY")];
    let of_variables = variables.into_iter().filter_map(|(key, name)| Some((key, env::var(name).ok()?)));
    for (key, value) in of_variables.chain(connection_string::settings(&connection)) {
        if builder.get_config_value(&key).is_none() {
            builder = builder.with_config(key, value);
        }
    }
    if builder.get_config_value(&AzureConfigKey::Endpoint).is_some_and(|endpoint| endpoint.starts_with("http://")) {
        return builder.with_config(AzureConfigKey::Client(ClientConfigKey::AllowHttp), "true");
    }
    builder
}
