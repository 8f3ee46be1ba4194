//! Keeping large buffers between their uses, since the system takes long to hand out fresh pages.

use std::sync::{Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;

/// A mapping serves a buffer that is up to this share shorter.
const SLACK: f64 = 0.25;

static POOL: Mutex<Pool> = Mutex::new(Pool { spare: Vec::new(), in_use: 0, limits: Vec::new() });

struct Pool {
    /// The oldest first.
    spare: Vec<MmapMut>,
    /// The bytes of all mappings that buffers hold.
    in_use: usize,
    /// For each [`Recycling`], the most bytes that may be in use or spare.
    limits: Vec<usize>,
}

fn pool() -> MutexGuard<'static, Pool> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pool {
    /// Takes out the mappings that are over the limit. The caller frees them, once it has let go of the lock.
    fn excess(&mut self) -> Vec<MmapMut> {
        let limit = self.limits.iter().copied().min().unwrap_or(0);
        let mut held = self.in_use + self.spare.iter().map(|mapping| mapping.len()).sum::<usize>();
        let is_over = |mapping: &&MmapMut| {
            let was_over = held > limit;
            held -= mapping.len();
            was_over
        };
        let count = self.spare.iter().take_while(is_over).count();
        self.spare.drain(..count).collect()
    }
}

/// While one lives, buffers that are dropped serve later ones.
pub struct Recycling(usize);

impl Recycling {
    /// Buffers are kept only while they and all new ones together take no more than so many `bytes`.
    pub fn within(bytes: u64) -> Self {
        let mut pool = pool();
        let limit = pool.in_use.saturating_add(usize::try_from(bytes).unwrap_or(usize::MAX));
        pool.limits.push(limit);
        Self(limit)
    }
}

impl Drop for Recycling {
    fn drop(&mut self) {
        let mut pool = pool();
        let own = pool.limits.iter().position(|&limit| limit == self.0).expect("it was entered");
        pool.limits.swap_remove(own);
        let excess = pool.excess();
        drop(pool);
        drop(excess);
    }
}

/// At least so many bytes of zeros.
pub(crate) fn take(bytes: usize) -> std::io::Result<MmapMut> {
    let mut guard = pool();
    let fits = |&index: &usize| {
        (bytes..=bytes.saturating_add((SLACK * bytes as f64) as usize)).contains(&guard.spare[index].len())
    };
    if let Some(best) = (0..guard.spare.len()).filter(fits).min_by_key(|&index| guard.spare[index].len()) {
        let mut mapping = guard.spare.remove(best);
        guard.in_use += mapping.len();
        drop(guard);
        mapping[..bytes].fill(0);
        return Ok(mapping);
    }
    let mapping = MmapMut::map_anon(bytes)?;
    // Only advice: small pages give the same answer, more slowly.
    #[cfg(target_os = "linux")]
    let _ = mapping.advise(memmap2::Advice::HugePage);
    guard.in_use += bytes;
    let excess = guard.excess();
    drop(guard);
    drop(excess);
    Ok(mapping)
}

/// Takes back what [`take`] gave.
pub(crate) fn give_back(mapping: MmapMut) {
    let mut pool = pool();
    pool.in_use -= mapping.len();
    pool.spare.push(mapping);
    let excess = pool.excess();
    drop(pool);
    drop(excess);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Buffer;

    #[test]
    fn a_buffer_is_zero_again_and_none_is_kept_over_the_limit_or_afterwards() {
        let recycling = Recycling::within(3 << 20);
        let mut first = Buffer::<u8>::zeros(2 << 20).unwrap();
        first.fill(7);
        let place = first.as_ptr();
        drop(first);
        let second = Buffer::<u8>::zeros((2 << 20) - 64).unwrap();
        assert!(second.as_ptr() == place && second.iter().all(|&byte| byte == 0));
        drop(second);
        drop(Buffer::<u8>::zeros(3 << 20).unwrap());
        assert_eq!(Vec::from_iter(pool().spare.iter().map(|mapping| mapping.len())), [3 << 20]);
        drop(recycling);
        assert!(pool().spare.is_empty());
    }
}
