//! A file or an object that appears whole, or not at all.

use std::io::Write;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use object_store::multipart::PartId;
use redatum_error::{Error, Result, ensure};
use tempfile::NamedTempFile;

use crate::Object;

/// S3 takes 10,000 parts, so this allows 320 GB.
const PART: usize = 32 << 20;

/// Nothing is replaced before [`NewFile::finish`].
pub struct NewFile {
    path: PathBuf,
    draft: Draft,
}

enum Draft {
    File(NamedTempFile),
    Upload(Upload),
}

struct Upload {
    object: Object,
    pending: Vec<u8>,
    id: Option<String>,
    parts: Vec<PartId>,
}

impl NewFile {
    /// Begins it.
    ///
    /// # Errors
    /// If something is there and may not be replaced, or the place cannot be written.
    pub fn create(path: &Path, overwrite: bool) -> Result<Self> {
        let object = Object::at(path)?;
        let exists = object.as_ref().map_or(Ok(path.exists()), |object| object.size().map(|size| size.is_some()))?;
        ensure!(!path.is_dir(), "{} is a folder; name a file", path.display());
        ensure!(overwrite || !exists, "{} exists. Choose another name, or pass `overwrite`", path.display());
        let draft = match object {
            Some(object) => Draft::Upload(Upload { object, pending: Vec::new(), id: None, parts: Vec::new() }),
            None => {
                let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
                // Made as any other file is, and not for its owner alone.
                let file = std::fs::create_dir_all(folder).and_then(|()| {
                    tempfile::Builder::new().prefix(".redatum-").make_in(folder, |name| std::fs::File::create_new(name))
                });
                Draft::File(file.map_err(|cause| Error::io(path.display(), &cause))?)
            }
        };
        Ok(Self { path: path.into(), draft })
    }

    /// Appends.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match &mut self.draft {
            Draft::File(file) => file.write_all(bytes).map_err(|cause| Error::io(self.path.display(), &cause)),
            Draft::Upload(upload) => bytes.chunks(PART).try_for_each(|bytes| {
                if upload.pending.len() >= PART {
                    upload.send_part()?;
                }
                upload.pending.extend_from_slice(bytes);
                Ok(())
            }),
        }
    }

    /// Puts it in its place.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn finish(self) -> Result<()> {
        let io = |cause| Error::io(self.path.display(), &cause);
        match self.draft {
            Draft::File(file) => {
                file.as_file().sync_all().map_err(io)?;
                file.persist(&self.path).map(drop).map_err(|failure| io(failure.error))
            }
            Draft::Upload(upload) => upload.finish(),
        }
    }
}

impl Upload {
    fn send_part(&mut self) -> Result<()> {
        if self.id.is_none() {
            self.id = self.object.request(|client, key| async move { client.service.create_multipart(&key).await })?;
        }
        let id = self.id.as_ref().ok_or_else(|| self.object.vanished())?;
        let (bytes, index) = (Bytes::from(std::mem::take(&mut self.pending)), self.parts.len());
        let part = self.object.transfer(bytes.len() as u64, |client, key| {
            let (id, payload) = (id.clone(), bytes.clone().into());
            async move { client.service.put_part(&key, &id, index, payload).await }
        })?;
        self.parts.push(part.ok_or_else(|| self.object.vanished())?);
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        let Some(id) = self.id.clone() else { return self.object.put(&std::mem::take(&mut self.pending).into()) };
        self.send_part()?;
        let completed = self.object.transfer(PART as u64, |client, key| {
            let (id, parts) = (id.clone(), self.parts.clone());
            async move { client.service.complete_multipart(&key, &id, parts).await }
        })?;
        self.id = None;
        completed.map(drop).ok_or_else(|| self.object.vanished())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(id) = &self.id {
            // Parts that stay cost money, but the error that led here matters more.
            let _ = self.object.request(|client, key| {
                let id = id.clone();
                async move { client.service.abort_multipart(&key, &id).await }
            });
        }
    }
}
