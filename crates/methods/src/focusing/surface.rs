//! Whether the data has surface multiples just where the equations expect them.

use ndarray::Array3;
use redatum_error::Result;
use redatum_job::{Answer, Finished};
use redatum_seismic::geometry::median;
use redatum_seismic::marchenko::{Diagnosis, Scheme};
use redatum_store::Output;
use serde_json::json;

use super::Focusing;

const NAME: &str = "surface_multiples";
/// The most points that look for surface multiples. All would find much the same, and each look takes an FFT.
const EXAMINED: usize = 8;
/// A share that can be told lies well above this for marine data, and well below it for any other.
const MARINE: f64 = 0.35;

impl Focusing {
    /// Whether the point with this index looks for surface multiples.
    pub(super) fn examines_surface(&self, point: usize) -> bool {
        self.can_tell_surface() && point.is_multiple_of(self.points.len().div_ceil(EXAMINED))
    }

    /// The array of what these units found, if they look.
    pub(super) fn surface_output(&self, units: &'static str) -> Option<Output> {
        self.can_tell_surface().then(|| Output::new(NAME, "share of the predicted surface multiples", &[units]))
    }

    /// The values of that array, `[unit, 1, 1]`.
    pub(super) fn surface_values(&self, diagnoses: &[Diagnosis]) -> Option<Array3<f32>> {
        let share = |(unit, _, _): (usize, usize, usize)| diagnoses[unit].surface_multiples.unwrap_or(f64::NAN) as f32;
        self.can_tell_surface().then(|| Array3::from_shape_fn((diagnoses.len(), 1, 1), share))
    }

    /// Puts the share into the answer, and returns a warning if it does not suit the scheme.
    pub(super) fn report_surface(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<Option<String>> {
        let shares = finished.rows(NAME)?.concat();
        let examined = (0..self.points.len()).filter(|&point| self.examines_surface(point)).count().min(shares.len());
        let told: Vec<_> = shares.into_iter().filter(|share| !share.is_nan()).map(f64::from).collect();
        // One point among many may be misled by a primary at the time of a multiple.
        let share = (!told.is_empty() && 3 * told.len() >= examined).then(|| median(told));
        answer.json[NAME] = json!(share);
        let Some(share) = share else { return Ok(None) };
        let warning = match (self.marchenko.settings().scheme == Scheme::FreeSurface, share.abs() > MARINE) {
            (false, true) => Some(
                "the data has the multiples of a sea surface, which plain Marchenko takes for primaries, so the fields \
                 are wrong. Give `free_surface`, or remove them first with `redatum srme`",
            ),
            (true, false) => Some(
                "`free_surface` expects surface multiples, but the data has none at this scale, so the fields are \
                 wrong. Leave it out if they have been removed. Otherwise check `scale`, and that the data is free of \
                 its wavelet and ghosts",
            ),
            (true, true) if share < 0.0 => Some(
                "the surface multiples have the wrong sign for a sea surface, so the fields are wrong. The data's \
                 polarity is reversed; give `scale` the other sign",
            ),
            (true, true) | (false, false) => None,
        };
        Ok(warning.map(String::from))
    }

    /// Missing sources blur the prediction, so it may then show that there are multiples, but not that there are none.
    fn can_tell_surface(&self) -> bool {
        match self.marchenko.settings().scheme {
            Scheme::Plain | Scheme::FreeSurface | Scheme::Sparse { free_surface: false } => true,
            Scheme::Rayleigh | Scheme::Sparse { free_surface: true } => false,
        }
    }
}
