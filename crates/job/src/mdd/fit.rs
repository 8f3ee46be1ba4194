//! Judging the residuals of a finished deconvolution.

use std::path::Path;

use ndarray::Axis;
use redatum_error::Result;
use redatum_seismic::geometry::{distance, middle};
use redatum_seismic::mdd::{Fit, Method};
use redatum_store::{Results, Solved, Store};

use super::Deconvolution;

/// The virtual sources whose g⁻ is read again, spread over all.
const JUDGED: usize = 16;
/// The stations at which G⁺ is tried, in case the nearest are dead.
const TRIED: usize = 16;

impl Deconvolution {
    /// Says whether the residuals in the store `local` are normal, given the store `kernel` of G⁺. The adjoint solves
    /// nothing, and so has no residuals.
    ///
    /// # Errors
    /// If a store is unfinished or damaged, or g⁻ cannot be read.
    pub fn fit(&self, kernel: &Path, local: &Path) -> Result<Option<Fit>> {
        if self.mdd.settings().method == Method::Adjoint {
            return Ok(None);
        }
        let Some(velocity) = overburden_velocity(&Results::open(kernel, None)?)? else {
            return Ok(Some(Fit::NO_SIGNAL));
        };
        let store = Store::open(local)?;
        let solved = Solved::new(&store)?;
        let count = self.virtual_sources.len();
        let judged = JUDGED.min(count);
        let mut sources = Vec::new();
        for unit in (0..judged).map(|step| (2 * step + 1) * count / (2 * judged)) {
            let point = self.virtual_sources[unit];
            let up = self.up.read(&[point])?.index_axis_move(Axis(0), 0);
            let residual = solved.residuals(unit)?.last().copied().unwrap_or(1.0);
            sources.extend(self.mdd.shares(point, up.view(), velocity).map(|shares| (residual, shares)));
        }
        Ok(Some(Fit::new(&sources)))
    }
}

/// The straight-ray velocity of the strongest arrival of G⁺ at a station above the focal points, which is the direct
/// wave. `None` if G⁺ is zero there.
fn overburden_velocity(down: &Results) -> Result<Option<f64>> {
    let centre = middle(&down.traces);
    let mut stations: Vec<_> = (0..down.gathers.len()).collect();
    stations.sort_by(|&a, &b| distance(down.gathers[a], centre).total_cmp(&distance(down.gathers[b], centre)));
    for station in stations.into_iter().take(TRIED) {
        let gather = down.read(station)?;
        let later = gather.indexed_iter().filter(|&((_, sample), &value)| sample > 0 && value != 0.0);
        if let Some(((point, sample), _)) = later.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) {
            return Ok(Some(distance(down.gathers[station], down.traces[point]) / down.samples[sample]));
        }
    }
    Ok(None)
}
