//! Judging the residuals of a finished deconvolution.

use ndarray::Axis;
use redatum_error::{Result, warn};
use redatum_job::{Answer, Finished};
use redatum_seismic::geometry::{distance, middle};
use redatum_seismic::mdd::{Fit, Method, Verdict};
use redatum_store::Results;
use serde_json::json;

use super::Deconvolution;

/// The virtual sources whose g⁻ is read again, spread over all.
const JUDGED: usize = 16;
/// The stations at which G⁺ is tried, in case the nearest are dead.
const TRIED: usize = 16;

impl Deconvolution {
    /// Says whether the residuals are normal. The JSON has nulls where that cannot be told.
    pub(super) fn tell_of_fit(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        let fit = self.fit(finished)?;
        answer.json["residual_is_normal"] = json!(fit.map(|fit| fit.verdict == Verdict::Normal));
        answer.json["typical_residual"] = json!(fit.map(|fit| fit.residual));
        answer.json["largest_normal_residual"] = json!(fit.map(|fit| fit.normal_up_to));
        answer.json["share_inside_grid"] = json!(fit.map(|fit| fit.inside));
        if self.up_kernel.is_some() && self.mdd.settings().method != Method::Adjoint {
            super::kernels::tell_of_fit(finished, answer);
        }
        let Some(fit) = fit else { return Ok(()) };
        answer.text += &match fit.warning() {
            None => format!(
                "\nThe typical residual of {:.3} is normal: about {:.0}% of g- comes up through this focal grid, so up to \
                 {:.3} is",
                fit.residual,
                100.0 * fit.inside,
                fit.normal_up_to
            ),
            Some(warning) => {
                warn!("{warning}");
                format!("\nThe typical residual of {:.3} is not normal; see the warning", fit.residual)
            }
        };
        Ok(())
    }

    /// The adjoint solves nothing, and so has no residuals. G⁺ is read from its store, so it must have one.
    /// Recorded kernels have no overburden to judge by.
    fn fit(&self, finished: &Finished<'_>) -> Result<Option<Fit>> {
        let is_judged = self.mdd.settings().method != Method::Adjoint && self.up_kernel.is_none();
        let Some(kernel) = finished.kernels[0].filter(|_| is_judged) else {
            return Ok(None);
        };
        let Some(velocity) = overburden_velocity(&Results::open(kernel.path(), None)?)? else {
            return Ok(Some(Fit::NO_SIGNAL));
        };
        let count = self.virtual_sources.len();
        let judged = JUDGED.min(count);
        let mut sources = Vec::new();
        for unit in (0..judged).map(|step| (2 * step + 1) * count / (2 * judged)) {
            let point = self.virtual_sources[unit];
            let up = finished.gathers("up")?.read(&[point])?.index_axis_move(Axis(0), 0);
            let residual = if finished.endings[unit].iterations > 0 { finished.endings[unit].residual } else { 1.0 };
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
