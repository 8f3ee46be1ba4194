//! Marchenko redatuming of a whole level of focal points in one solve: Meles, Wapenaar and Thorbecke, *Virtual
//! plane-wave imaging via Marchenko redatuming*.
//!
//! The equations are linear and do not change with time, so they hold for a sum of shifted fields. Advancing each
//! point's f⁺ by p·x advances its f⁻ and g⁻ too. But d and g⁺ stand in the equations reversed in time, so they are
//! *delayed*. With D(p) the sum of the delayed direct waves, and τ(p) its onset at each station:
//!
//! ```text
//! f⁻ lies between −τ(p) and τ(−p), and g⁻ begins at τ(−p)
//! the coda of h = f⁺(−t) lies between −τ(−p) and τ(p), and g⁺ begins at τ(p)
//! ```
//!
//! So one solve gives g⁻ of the slowness p, and g⁺ of the slowness −p.

mod checks;
mod given;
mod image;
mod level;
mod rays;
mod slowness;
mod solve;

use ndarray::{Array3, Axis, s};
use redatum_error::Result;
use redatum_ops::solve::Observer;
use redatum_ops::{Evaluator, KernelSpec};
use serde::{Deserialize, Serialize};

pub use checks::Purpose;
pub use image::Images;
pub use level::{DirectWaves, Level};
pub use slowness::Slowness;

use super::{Batch, Marchenko, Wavefield};
use slowness::distinct;

/// Slownesses, and the places in plan of a level's points, which have been found fit for each other and for the survey.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlaneWaves {
    slownesses: Vec<Slowness>,
    /// The x and y of each point, from the place at which no wave is shifted.
    places: Vec<[f64; 2]>,
    /// The area, or under a line the length, that each point stands for.
    areas: Vec<f64>,
    /// The point that is nearest to the level's middle.
    middle: usize,
    /// No wave has its onset at any station later than this many seconds.
    latest: f64,
    /// Whether the stations are more than half a wavelength apart.
    is_aliased: bool,
}

impl PlaneWaves {
    /// In the user's order.
    pub fn slownesses(&self) -> &[Slowness] {
        &self.slownesses
    }

    /// The number of points in a level.
    pub fn points(&self) -> usize {
        self.places.len()
    }

    /// The place in its level of the point that is nearest to the middle.
    pub fn middle(&self) -> usize {
        self.middle
    }

    /// The seconds p·x of each point.
    fn delays(&self, slowness: Slowness) -> Vec<f64> {
        self.places.iter().map(|&place| slowness.delay_at(place)).collect()
    }
}

impl Marchenko {
    /// The saved fields of these slownesses. Each is the sum of the points' fields, times their areas and advanced by
    /// p·x. Saving g⁺ takes the solve of the opposite slowness too, and a report is then that of the worse of the two.
    ///
    /// # Errors
    /// If the direct waves cannot be read, a product fails, memory is refused, or the observer stops the solve.
    pub fn redatum_plane_waves(
        &self,
        evaluator: &mut Evaluator<'_>,
        kernel: KernelSpec,
        level: &Level<'_>,
        slownesses: &[Slowness],
        observer: Observer<'_>,
    ) -> Result<Batch> {
        let save = &self.settings.save;
        let saves_g_plus = save.contains(&Wavefield::GPlus);
        let opposites = slownesses.iter().filter(|_| saves_g_plus).map(|&slowness| -slowness);
        let solved_for = distinct(slownesses.iter().copied().chain(opposites));
        let column_of = |slowness: Slowness| solved_for.iter().position(|&own| own == slowness).expect("it is solved");
        let waves = level.sum(slownesses)?;
        let columns: Vec<_> = solved_for.iter().map(|&slowness| waves.column(slowness)).collect();
        let mut fields: Vec<_> = save.iter().copied().filter(|&field| field != Wavefield::Direct).collect();
        fields.extend((self.settings.true_amplitude.is_some() && !saves_g_plus).then_some(Wavefield::GPlus));
        let solved = self.solve_plane_waves(evaluator, kernel, &columns, &fields, observer)?;

        let nt = self.survey.sampling.nt;
        let gather = |&field: &Wavefield| {
            let samples = field.samples(nt);
            let mut traces = Array3::zeros((slownesses.len(), self.survey.receivers.len(), samples));
            let of_columns = solved.wavefields.iter().find(|(own, _)| *own == field);
            for (mut traces, &slowness) in traces.outer_iter_mut().zip(slownesses) {
                let is_delayed = matches!(field, Wavefield::GPlus | Wavefield::Direct);
                let slowness = if is_delayed { -slowness } else { slowness };
                let whole = match of_columns {
                    Some((_, columns)) => columns.index_axis(Axis(0), column_of(slowness)),
                    None => waves.of(slowness).traces.view(),
                };
                traces.assign(&whole.slice(s![.., ..samples]));
            }
            if field == Wavefield::Direct {
                self.fade(&mut traces);
            }
            (field, traces)
        };
        let report = |&slowness: &Slowness| {
            let own = &solved.reports[column_of(slowness)];
            let opposite = saves_g_plus.then(|| &solved.reports[column_of(-slowness)]);
            opposite.filter(|opposite| opposite.residual().total_cmp(&own.residual()).is_gt()).unwrap_or(own).clone()
        };
        Ok(Batch {
            wavefields: save.iter().map(gather).collect(),
            reports: slownesses.iter().map(report).collect(),
            diagnoses: slownesses.iter().map(|&slowness| solved.diagnoses[column_of(slowness)]).collect(),
        })
    }
}
