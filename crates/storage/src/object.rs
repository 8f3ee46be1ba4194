//! A name in an object store: one object, or the prefix of many.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{Error as Failure, ObjectMeta, ObjectStoreExt, PutMode, UpdateVersion};
use rayon::prelude::*;
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};

use crate::client::{Client, client};
use crate::retry::{SILENCE, within};
use crate::{concurrently, ensure_no_secret};

/// The most that one request to Azure deletes.
const DELETED_TOGETHER: usize = 256;
const LONGEST_COPY: Duration = Duration::from_secs(900);
/// The bytes that the names in one folder are given the time for.
const LISTING_BYTES: u64 = 1 << 20;

/// Whether a path names something in an object store.
pub fn is_url(path: &Path) -> bool {
    split(path).is_some()
}

fn split(path: &Path) -> Option<(&str, &str)> {
    let is_scheme = |scheme: &str| scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric());
    path.to_str()?.split_once("://").filter(|(scheme, _)| is_scheme(scheme))
}

/// An object, or a prefix. Every request fails with an error that names it, once its retries are spent.
#[derive(Clone)]
pub struct Object {
    pub(crate) client: Arc<Client>,
    pub(crate) key: Key,
    /// `scheme://bucket`
    root: Arc<str>,
}

impl fmt::Display for Object {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.root, self.key)
    }
}

impl Object {
    /// `None` for a path on disk.
    pub fn at(path: &Path) -> Result<Option<Self>> {
        let Some((scheme, rest)) = split(path) else { return Ok(None) };
        ensure_no_secret(&path.to_string_lossy())?;
        let (scheme, (bucket, key)) = (scheme.to_lowercase(), rest.split_once('/').unwrap_or((rest, "")));
        ensure!(!bucket.is_empty(), "{} names no bucket or container", path.display());
        let key = Key::parse(key).map_err(|cause| bad_input!("{}: {cause}", path.display()))?;
        Ok(Some(Self { client: client(&scheme, bucket)?, key, root: format!("{scheme}://{bucket}").into() }))
    }

    /// What lies at `name` below this prefix.
    #[must_use]
    pub fn join(&self, name: &str) -> Self {
        let whole = format!("{}/{name}", self.key);
        Self { key: Key::parse(&whole).unwrap_or_else(|_| Key::from(whole)), ..self.clone() }
    }

    /// Whether it is a whole bucket.
    pub fn is_bucket(&self) -> bool {
        self.key.as_ref().is_empty()
    }

    /// Its bytes, unless it is missing.
    pub fn get(&self) -> Result<Option<Bytes>> {
        Ok(self.get_with_version()?.map(|(bytes, _)| bytes))
    }

    pub(crate) fn get_with_version(&self) -> Result<Option<(Bytes, UpdateVersion)>> {
        let version = |meta: ObjectMeta| UpdateVersion { e_tag: meta.e_tag, version: meta.version };
        Ok(self.download(None)?.map(|(bytes, meta)| (bytes, version(meta))))
    }

    /// Some of its bytes, unless it is missing.
    pub fn get_range(&self, range: Range<u64>) -> Result<Option<Bytes>> {
        Ok(self.download(Some(range))?.map(|(bytes, _)| bytes))
    }

    pub(crate) fn head(&self) -> Result<Option<ObjectMeta>> {
        if self.is_bucket() {
            return Ok(None);
        }
        self.request(|client, key| async move { client.service.head(&key).await })
    }

    /// Its length, unless it is missing.
    pub fn size(&self) -> Result<Option<u64>> {
        Ok(self.head()?.map(|meta| meta.size))
    }

    /// Writes it in one step.
    pub fn put(&self, bytes: &Bytes) -> Result<()> {
        self.put_if(bytes, &PutMode::Overwrite)?.map(drop).ok_or_else(|| self.vanished())
    }

    /// Writes it unless it is there, and says whether it did.
    pub fn put_new(&self, bytes: &Bytes) -> Result<bool> {
        Ok(self.put_if(bytes, &PutMode::Create)?.is_some())
    }

    /// `None` if the condition does not hold.
    pub(crate) fn put_if(&self, bytes: &Bytes, mode: &PutMode) -> Result<Option<UpdateVersion>> {
        let is_conditional = *mode != PutMode::Overwrite;
        let version = self.transfer(bytes.len() as u64, |client, key| {
            let (payload, options) = (bytes.clone().into(), mode.clone().into());
            async move {
                match client.service.put_opts(&key, payload, options).await {
                    Err(Failure::AlreadyExists { .. } | Failure::Precondition { .. }) if is_conditional => Ok(None),
                    written => written.map(|version| Some(version.into())),
                }
            }
        });
        Ok(version?.flatten())
    }

    /// Copies it within its bucket, and returns once the copy is whole.
    pub fn copy_to(&self, target: &Self) -> Result<()> {
        let size = self.size()?.ok_or_else(|| self.vanished())?;
        let copied = self.transfer(size, |client, key| {
            let target = target.key.clone();
            async move { client.service.copy(&key, &target).await }
        });
        copied?.ok_or_else(|| self.vanished())?;
        // Azure may answer before it has copied. The target is empty until then, and stays so if the copy fails.
        let start = Instant::now();
        while target.size()? != Some(size) {
            if start.elapsed() > LONGEST_COPY {
                let message = format!("{target}: the copy of {self} has not arrived; the same command resumes");
                return Err(Error::new(ErrorKind::Io, message));
            }
            std::thread::sleep((start.elapsed() / 2).clamp(Duration::from_millis(50), Duration::from_secs(5)));
        }
        Ok(())
    }

    /// Deletes it, if it is there.
    pub fn delete(&self) -> Result<()> {
        self.request(|client, key| async move { client.service.delete(&key).await }).map(drop)
    }

    /// Deletes these names below this prefix, if they are there.
    pub fn delete_all(&self, names: &[String]) -> Result<()> {
        let delete_some = |names: &[String]| {
            let deleted = self.request(|client, _| {
                let keys: Vec<_> = names.iter().map(|name| Ok(self.join(name).key)).collect();
                let mut outcomes = client.service.delete_stream(stream::iter(keys).boxed());
                async move {
                    while let Some(outcome) = outcomes.next().await {
                        if !matches!(outcome, Err(Failure::NotFound { .. })) {
                            outcome?;
                        }
                    }
                    Ok(())
                }
            });
            deleted.map(drop)
        };
        concurrently(|| names.par_chunks(DELETED_TOGETHER).try_for_each(delete_some))
    }

    /// The names of all objects below this prefix, from there on.
    pub fn list(&self) -> Result<Vec<String>> {
        let found = self.request_with_no_limit(|client, key| async move {
            let (mut pages, mut found) = (client.service.list(Some(&key)), Vec::new());
            while let Some(meta) = within(SILENCE, pages.try_next()).await? {
                found.push(meta.location);
            }
            Ok(found)
        })?;
        Ok(found.unwrap_or_default().iter().map(|key| self.below(key)).collect())
    }

    /// The names of the objects and prefixes just below this prefix.
    pub fn children(&self) -> Result<Vec<String>> {
        let found =
            self.transfer(
                LISTING_BYTES,
                |client, key| async move { client.service.list_with_delimiter(Some(&key)).await },
            )?;
        let Some(found) = found else { return Ok(Vec::new()) };
        let keys = found.objects.iter().map(|meta| &meta.location).chain(&found.common_prefixes);
        Ok(keys.map(|key| self.below(key)).collect())
    }

    fn below(&self, key: &Key) -> String {
        key.as_ref().get(self.key.as_ref().len()..).unwrap_or("").trim_start_matches('/').into()
    }

    pub(crate) fn vanished(&self) -> Error {
        Error::new(ErrorKind::Io, format!("{self} was deleted while it was in use"))
    }
}
