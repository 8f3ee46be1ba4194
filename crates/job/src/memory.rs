//! The memory at hand: the least of what is free, what a container allows, and what the user grants.

use std::fs;
use std::path::Path;

use redatum_error::{Error, ErrorKind, Result, size};

/// A budget, and what sets it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    bytes: u64,
    limit: &'static str,
}

impl Memory {
    /// The program, its threads' scratch space, and chunks on their way.
    pub fn overhead() -> u64 {
        (24 + 12 * rayon::current_num_threads() as u64) << 20
    }

    /// What can be taken now, and no more than `granted`.
    pub fn at_hand(granted: Option<u64>) -> Self {
        let free = sysinfo::System::new().ok().map(|mut system| {
            system.refresh_memory();
            system.available_memory()
        });
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let limits = [
            (granted, "that `memory` grants"),
            (container_room(&membership, Path::new("/sys/fs/cgroup")), "that the container's limit leaves"),
            // Zero where the system does not tell.
            (free.filter(|&bytes| bytes > 0), "that is free on this machine"),
        ];
        let known = limits.into_iter().filter_map(|(bytes, limit)| Some(Self { bytes: bytes?, limit }));
        known.min_by_key(|memory| memory.bytes).unwrap_or(Self { bytes: u64::MAX, limit: "that exists" })
    }

    /// The budget.
    pub fn bytes(self) -> u64 {
        self.bytes
    }

    /// What is left for data after the overhead.
    pub fn usable(self) -> u64 {
        self.bytes.saturating_sub(Self::overhead())
    }

    /// Refuses `what` if its `bytes` of data do not fit.
    ///
    /// # Errors
    /// Saying how much is needed, and the `way_out`.
    pub fn ensure(self, bytes: u64, what: &str, way_out: &str) -> Result<()> {
        if bytes <= self.usable() {
            return Ok(());
        }
        let (needed, at_hand) = (size(bytes.saturating_add(Self::overhead())), size(self.bytes));
        let message = format!("{what} needs {needed} of memory, more than the {at_hand} {}. {way_out}", self.limit);
        Err(Error::new(ErrorKind::Resources, message))
    }
}

/// The least room under any limit of this process's control groups or their parents, version 1 or 2.
///
/// Batch systems set their limit on a nested group, and page cache counts as used though it gives way.
fn container_room(membership: &str, root: &Path) -> Option<u64> {
    let room_in = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (base, limit, usage, prefix) = match controllers {
            "" => (root.to_owned(), "memory.max", "memory.current", ""),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
            }
            _ => return None,
        };
        let room = |group: &Path| {
            let read = |name: &str| fs::read_to_string(base.join(group).join(name)).unwrap_or_default();
            let statistics = read("memory.stat");
            let cached = statistics.lines().filter_map(|line| line.strip_prefix(prefix)?.split_once(' '));
            let cached = cached.filter(|(name, _)| ["active_file", "inactive_file"].contains(name));
            let cached: u64 = cached.filter_map(|(_, bytes)| bytes.parse::<u64>().ok()).sum();
            let used = read(usage).trim().parse().unwrap_or(0_u64).saturating_sub(cached);
            Some(read(limit).trim().parse::<u64>().ok()?.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
    };
    membership.lines().filter_map(room_in).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(membership: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        container_room(membership, root.path())
    }

    #[test]
    fn a_parent_limit_counts_and_page_cache_does_not() {
        let files = [
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "anon 200\nactive_file 100\ninactive_file 400\n"),
            ("job/step/memory.max", "max\n"),
        ];
        assert_eq!(room("0::/job/step\n", &files), Some(800));
    }

    #[test]
    fn version_1_is_read_where_the_container_sees_only_its_own_group() {
        let files = [
            ("memory/memory.limit_in_bytes", "5000\n"),
            ("memory/memory.usage_in_bytes", "3000\n"),
            ("memory/memory.stat", "inactive_file 7\ntotal_inactive_file 2000\n"),
        ];
        assert_eq!(room("5:cpu:/\n4:memory:/docker/abc\n0::/\n", &files), Some(4000));
    }

    #[test]
    fn no_limit_is_none() {
        assert_eq!(room("0::/\n", &[("memory.max", "max\n")]), None);
    }
}
