//! A name in an object store: one object, or the prefix of many.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStoreExt, PutMode, UpdateVersion};
use rayon::prelude::*;
use redatum_error::{Error, ErrorKind, Result, bad_input, ensure};

use crate::client::{Client, client};
use crate::{concurrently, ensure_no_secret};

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
        self.request(|client, key| async move {
            let found = client.service.get(&key).await?;
            let version = UpdateVersion { e_tag: found.meta.e_tag.clone(), version: found.meta.version.clone() };
            Ok((found.bytes().await?, version))
        })
    }

    /// Some of its bytes, unless it is missing.
    pub fn get_range(&self, Range { start, end }: Range<u64>) -> Result<Option<Bytes>> {
        self.request(|client, key| async move { client.service.get_range(&key, start..end).await })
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

    pub(crate) fn put_if(&self, bytes: &Bytes, mode: &PutMode) -> Result<Option<UpdateVersion>> {
        self.request(|client, key| {
            let (payload, options) = (bytes.clone().into(), mode.clone().into());
            async move { client.service.put_opts(&key, payload, options).await.map(Into::into) }
        })
    }

    /// Copies it within its bucket.
    pub fn copy_to(&self, target: &Self) -> Result<()> {
        let copied = self.request(|client, key| {
            let target = target.key.clone();
            async move { client.service.copy(&key, &target).await }
        });
        copied?.ok_or_else(|| self.vanished())
    }

    /// Deletes it, if it is there.
    pub fn delete(&self) -> Result<()> {
        self.request(|client, key| async move { client.service.delete(&key).await }).map(drop)
    }

    /// Deletes these names below this prefix.
    pub fn delete_all(&self, names: &[String]) -> Result<()> {
        concurrently(|| names.par_iter().try_for_each(|name| self.join(name).delete()))
    }

    /// The names of all objects below this prefix, from there on.
    pub fn list(&self) -> Result<Vec<String>> {
        let found = self.request(|client, key| client.service.list(Some(&key)).try_collect::<Vec<_>>())?;
        Ok(found.unwrap_or_default().iter().map(|meta| self.below(&meta.location)).collect())
    }

    /// The names of the objects and prefixes just below this prefix.
    pub fn children(&self) -> Result<Vec<String>> {
        let found = self.request(|client, key| async move { client.service.list_with_delimiter(Some(&key)).await })?;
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
