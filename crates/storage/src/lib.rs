//! Files and objects behind one kind of path: one that begins with `az://`, `s3://` or `gs://` names an object.
//!
//! This crate is internal: depend on `redatum`. Every call blocks, and no message that leaves it holds a secret.

mod blob;
mod client;
mod connection_string;
mod download;
mod lease;
mod lent;
mod listing;
mod new_file;
mod object;
mod retry;
mod secrets;

pub use blob::Blob;
pub use lease::Lease;
pub use lent::{Contents, LentFile, is_lent};
pub use listing::{Entry, absolute, children, entry};
pub use new_file::NewFile;
pub use object::{Object, is_url};
pub use retry::concurrently;
pub use secrets::ensure_no_secret;
