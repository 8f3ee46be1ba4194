//! An array of traces as gathers with their stations.

use redatum_error::{Result, bad_input, ensure};
use redatum_segy::Overrides;
use redatum_store::SavedArray;

use super::arrange::{numbered, positions};
use super::subset::{Kept, Subset};
use super::{Input, Recorded, Request, Source};
use crate::Memory;
use crate::prepare::ensure_stations_fit;

impl Request {
    pub(super) fn of_array(&self, array: SavedArray, path: std::path::PathBuf, memory: Memory) -> Result<Recorded> {
        let tables = if self.gathers_at.is_some() { "--stations and --points" } else { "--sources and --receivers" };
        let (Some(dt), [Some(sources), Some(receivers)]) = (self.overrides.dt, &self.tables) else {
            return Err(bad_input!("{} is an array, with no headers; give --dt, {tables}", path.display()));
        };
        ensure!(
            !self.fill_reciprocal && self.overrides == Overrides { dt: Some(dt), ..Overrides::default() },
            "{} is an array, but --fill-reciprocal and the flags for headers are for SEG-Y and SU",
            path.display()
        );
        let is_spectrum = array.is_complex();
        let axes = self.axes.unwrap_or(if is_spectrum { [1, 2, 0] } else { [0, 1, 2] });
        let array = array.into_gathers(axes)?;
        ensure_stations_fit(&array.name(), array.shape(), sources.positions.len(), receivers.positions.len())?;
        let roles = self.thin([sources, receivers].map(|table| numbered(&table.positions)))?;
        let [gathers, traces] = roles.each_ref().map(|role| role.iter().filter_map(|station| station.index).collect());
        let kept = Kept::new(gathers, traces, &*array, (memory.usable() / 4).min(4 << 30));
        let input = Input(Source::Array { path, member: self.member.clone(), axes, kept: Some(kept.clone()) });
        let ([sources, receivers], gathers) = (roles.map(|role| positions(&role)), Box::new(Subset::new(array, kept)?));
        Ok(Recorded { gathers, input, sources, receivers, dt, is_spectrum, coverage: None })
    }
}
