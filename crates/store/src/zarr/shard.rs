//! Chunks whose size varies: Zarr shards of which only the first inner chunks are there.

use serde_json::{Value, json};

/// The size in bytes of the CRC-32C that ends every chunk.
pub(super) const CHECKSUM: usize = 4;

/// The `codecs` of a chunk that holds little-endian values and then their checksum.
pub(super) fn plain_codecs() -> Value {
    json!([{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}])
}

/// The inner chunks of an array's shards.
#[derive(Clone, Copy)]
pub(crate) struct Sharding {
    /// The size in bytes of an inner chunk's values.
    pub part_bytes: usize,
    /// The inner chunks that a shard has room for.
    slots: usize,
}

impl Sharding {
    /// The `codecs` of an array whose inner chunks have this shape.
    pub(super) fn codecs(inner: &[usize]) -> Value {
        let plain = plain_codecs();
        let configuration =
            json!({"chunk_shape": inner, "codecs": plain, "index_codecs": plain, "index_location": "end"});
        json!([{"name": "sharding_indexed", "configuration": configuration}])
    }

    /// Reads an array's `codecs`. Returns `None` unless they are those of shards.
    pub(super) fn of(codecs: &Value, shard: &[usize], element: usize) -> Option<Self> {
        let inner: Vec<usize> = serde_json::from_value(codecs[0]["configuration"]["chunk_shape"].clone()).ok()?;
        let count = |shape: &[usize]| shape.iter().try_fold(1_usize, |count, &length| count.checked_mul(length));
        let slots = count(shard)?.checked_div(count(&inner)?).filter(|&slots| slots < 1 << 24)?;
        Some(Self { part_bytes: count(&inner)?.checked_mul(element)?, slots })
    }

    /// The size of a shard that holds this many bytes of values.
    pub fn size(self, values: usize) -> u64 {
        (values.div_ceil(self.part_bytes) * (self.part_bytes + CHECKSUM) + 16 * self.slots + CHECKSUM) as u64
    }

    /// The inner chunks in a shard of this size, if there can be one.
    pub fn parts_in(self, size: u64) -> Option<usize> {
        let parts = size.checked_sub(self.size(0))? as usize / (self.part_bytes + CHECKSUM);
        (parts <= self.slots && self.size(parts * self.part_bytes) == size).then_some(parts)
    }

    /// The shard of these values, which are filled up with zeros.
    pub fn encode(self, values: &[u8]) -> Vec<u8> {
        let mut shard = Vec::with_capacity(self.size(values.len()) as usize);
        for part in values.chunks(self.part_bytes) {
            let start = shard.len();
            shard.extend_from_slice(part);
            shard.resize(start + self.part_bytes, 0);
            shard.extend(crc32c::crc32c(&shard[start..]).to_le_bytes());
        }
        shard.extend(self.index(values.len().div_ceil(self.part_bytes)));
        shard
    }

    /// The values of each inner chunk, with their stored checksum.
    pub fn parts(self, shard: &[u8]) -> impl Iterator<Item = (&[u8], u32)> {
        let parts = shard.chunks_exact(self.part_bytes + CHECKSUM).take(self.parts_in(shard.len() as u64).unwrap_or(0));
        parts.filter_map(<[u8]>::split_last_chunk).map(|(values, checksum)| (values, u32::from_le_bytes(*checksum)))
    }

    /// The first inner chunk that is altered. An altered index counts as the one behind the last.
    pub fn first_altered(self, shard: &[u8]) -> Option<usize> {
        let altered = self.parts(shard).position(|(values, checksum)| crc32c::crc32c(values) != checksum);
        let parts = self.parts(shard).count();
        altered.or((!shard.ends_with(&self.index(parts))).then_some(parts))
    }

    fn index(self, parts: usize) -> Vec<u8> {
        let size = (self.part_bytes + CHECKSUM) as u64;
        let entry = |slot: usize| if slot < parts { [slot as u64 * size, size] } else { [u64::MAX; 2] };
        let mut index: Vec<_> = (0..self.slots).flat_map(entry).flat_map(u64::to_le_bytes).collect();
        index.extend(crc32c::crc32c(&index).to_le_bytes());
        index
    }
}
