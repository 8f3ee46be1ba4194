//! One writer at a time in an object store, which has no lock that ends with its process.
//!
//! The holder rewrites an object every few seconds, on condition that nobody else has. Whoever sees that object stand
//! still may take it over. No two clocks are compared.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bytes::Bytes;
use object_store::PutMode;
use redatum_error::Result;

use crate::Object;

const BEAT: Duration = Duration::from_secs(2);
const EXPIRY: Duration = Duration::from_secs(15);

/// Held until it is dropped.
pub struct Lease {
    holder: String,
    keeper: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Lease {
    /// `None` if a live process holds it. That of a dead one takes 15 s to expire.
    ///
    /// # Errors
    /// If the storage fails.
    pub fn take(lock: &Object) -> Result<Option<Self>> {
        let holder = format!("{:032x}", fastrand::u128(..) ^ u128::from(std::process::id()));
        let (seen, start) = (lock.get_with_version()?, Instant::now());
        if seen.is_some() {
            tracing::info!("{lock} is held; waiting up to {} s to see whether its run is alive", EXPIRY.as_secs());
        }
        let mut mode = seen.clone().map_or(PutMode::Create, |(_, version)| PutMode::Update(version));
        while mode != PutMode::Create && start.elapsed() < EXPIRY {
            thread::sleep(BEAT / 4);
            match lock.get_with_version()? {
                None => mode = PutMode::Create,
                now if now != seen => return Ok(None),
                _ => {}
            }
        }
        let Some(mode) = renew(lock, &holder, &mode)? else { return Ok(None) };
        let (stop, stopped) = mpsc::channel();
        let (lock, name) = (lock.clone(), holder.clone());
        let keeper = thread::spawn(move || {
            let mut mode = mode;
            while stopped.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout) {
                match renew(&lock, &name, &mode) {
                    Ok(Some(next)) => mode = next,
                    Ok(None) => return,
                    // The writes that it guards report the failure.
                    Err(_) => {}
                }
            }
            if lock.get().is_ok_and(|text| text.is_some_and(|text| text.starts_with(name.as_bytes()))) {
                // One that stays only makes the next run wait.
                let _ = lock.delete();
            }
        });
        Ok(Some(Self { holder, keeper: Some((stop, keeper)) }))
    }

    /// What the object begins with for as long as the lease is ours.
    pub fn holder(&self) -> &str {
        &self.holder
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some((stop, keeper)) = self.keeper.take() {
            drop(stop);
            let _ = keeper.join();
        }
    }
}

/// The condition for the next renewal, unless the lease is another's.
fn renew(lock: &Object, holder: &str, mode: &PutMode) -> Result<Option<PutMode>> {
    // A version may be no more than a digest of the bytes.
    let text = Bytes::from(format!("{holder} {}", fastrand::u64(..)));
    if let Some(version) = lock.put_if(&text, mode)? {
        return Ok(Some(PutMode::Update(version)));
    }
    // A write whose answer was lost fails its own retry.
    let ours = lock.get_with_version()?.filter(|(text, _)| text.starts_with(holder.as_bytes()));
    Ok(ours.map(|(_, version)| PutMode::Update(version)))
}
