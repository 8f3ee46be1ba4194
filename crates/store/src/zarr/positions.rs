//! The lists of positions in a store of any kind.

use redatum_seismic::geometry::Position;

use super::store::Store;

impl Store {
    /// Each list of positions that can be read, with the name of its dimension, such as `source` or `point`.
    pub fn lists_of_positions(&self) -> Vec<(String, Vec<Position>)> {
        let dimensions = self.header.record.fixed.iter().filter_map(|name| name.strip_suffix("_x"));
        dimensions.filter_map(|dimension| Some((dimension.into(), self.positions(dimension).ok()?))).collect()
    }
}
