//! A layered model and its survey, as `MODEL.toml` states them.

use std::fmt;

use redatum_error::{Result, ensure, ensure_positive};
use redatum_ops::MAX_TRACES;
use serde::{Deserialize, Serialize};

use crate::geometry::{Dimensions, Position, show};
use crate::{Sampling, Survey, units};

const MOST_NOISE: f64 = 100.0;

/// Parallel layers of one velocity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    /// Metres a second.
    pub velocity: f64,
    /// Of the interfaces, along their normal through the origin.
    pub depths: Vec<f64>,
    /// One more than depths.
    pub densities: Vec<f64>,
    /// Degrees; the layers deepen towards +x.
    #[serde(default)]
    pub dip: f64,
    /// Whether a level sea surface at z = 0 sends all that comes up down again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub free_surface: bool,
    /// What is recorded.
    pub survey: SurveyGrid,
}

/// Sources and receivers on one level grid, centred on the origin, with y running fastest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SurveyGrid {
    /// Stations along x.
    pub nx: usize,
    /// Stations along y. With 1, the survey is a line and the medium is 2D.
    pub ny: usize,
    /// Metres between them.
    pub spacing: f64,
    /// Keeps the first of every so many stations.
    #[serde(default = "every_station")]
    pub keep_every: usize,
    /// Samples in a trace.
    pub nt: usize,
    /// Seconds between samples.
    pub dt: f64,
    /// The highest frequency kept.
    pub fmax: f64,
    /// Defaults to a fast length of at least 2 nt − 1.
    pub fft_length: Option<usize>,
    /// Metres below z = 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub source_depth: f64,
    /// Metres below z = 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub receiver_depth: f64,
    /// The root mean square of white noise in the kernel's band, over that of the clean traces.
    #[serde(default, skip_serializing_if = "is_default")]
    pub noise: f64,
    /// What the receivers record.
    #[serde(default, skip_serializing_if = "is_default")]
    pub component: Component,
}

/// What receivers record of a source that injects volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Component {
    /// The up-going waves, as a vertical dipole takes them. This is the reflection response.
    #[default]
    Up,
    /// The down-going waves in the same way, with the direct wave.
    Down,
    /// All waves, as a hydrophone takes them.
    Pressure,
    /// The particle velocity along z, which points down: half of down less up.
    VerticalVelocity,
}

impl Component {
    /// Every component.
    pub const ALL: [Self; 4] = [Self::Up, Self::Down, Self::Pressure, Self::VerticalVelocity];
}

impl fmt::Display for Component {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Up => "up",
            Self::Down => "down",
            Self::Pressure => "pressure",
            Self::VerticalVelocity => "vertical-velocity",
        })
    }
}

/// A store's settings leave out such a value, so that a store from before its key existed resumes.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn every_station() -> usize {
    1
}

impl Model {
    /// Checks the model, and lays out its stations.
    ///
    /// # Errors
    /// If a value is out of range, or the first interface comes up through the survey.
    pub fn survey(&self) -> Result<Survey> {
        self.check_layers()?;
        let SurveyGrid { nx, ny, spacing, keep_every, source_depth, receiver_depth, noise, .. } = self.survey;
        ensure_positive("spacing", spacing)?;
        ensure!(keep_every > 0, "keep_every is 0; 1 keeps every station");
        ensure!(
            nx >= 2 && ny >= 1,
            "the survey is {nx} by {ny} stations; nx must be at least 2, and ny is 1 for a 2D line or more for 3D"
        );
        for (name, value) in [("source_depth", source_depth), ("receiver_depth", receiver_depth), ("noise", noise)] {
            ensure!(value.is_finite() && value >= 0.0, "{name} is {value}; it must be zero or above");
        }
        ensure!(
            noise <= MOST_NOISE,
            "noise is {noise}; it is a share of the signal, such as 0.1, and at most {MOST_NOISE}"
        );
        ensure!(
            self.survey.component == Component::Up || source_depth + receiver_depth > 0.0,
            "the component `{}` needs the direct wave, which has no value between stations at z = 0; give a receiver_depth",
            self.survey.component
        );
        ensure!(nx.saturating_mul(ny) <= MAX_TRACES, "the survey has {nx} by {ny} stations; the limit is {MAX_TRACES}");
        let centred = |index: usize, count: usize| (index as f64 - (count - 1) as f64 / 2.0) * spacing;
        let [sources, receivers] = [source_depth, receiver_depth].map(|z| {
            let kept = (0..nx * ny).step_by(keep_every);
            Vec::from_iter(kept.map(|index| [centred(index / ny, nx), centred(index % ny, ny), z]))
        });
        for &station in sources.iter().chain(&receivers) {
            ensure!(
                self.depths.first().is_none_or(|&first| self.depth_of(station) < first),
                "the first interface comes up through the survey at {}; make it deeper, the dip smaller or the stations shallower",
                show(station)
            );
        }
        let dimensions = Dimensions::if_lines_are_straight(&receivers);
        Survey::with_dimensions(sources, receivers, dimensions, None, self.sampling()?)
    }

    pub(super) fn sampling(&self) -> Result<Sampling> {
        let SurveyGrid { nt, dt, fmax, fft_length, .. } = self.survey;
        Sampling::new(dt, nt, fft_length, fmax)
    }

    pub(super) fn dimensions(&self) -> Dimensions {
        if self.survey.ny == 1 { Dimensions::Two } else { Dimensions::Three }
    }

    /// Returns warnings about values that look as if they were in another unit.
    ///
    /// # Errors
    /// If such a value cannot be right.
    pub fn check_units(&self) -> Result<Vec<String>> {
        let SurveyGrid { spacing, nt, dt, fmax, .. } = self.survey;
        let sampling = self.sampling()?;
        units::check_velocity("velocity", self.velocity)?;
        let mut warnings = Vec::from_iter(units::check_spacing(spacing, &sampling)?);
        warnings.extend(units::check_fmax(fmax, &sampling)?);
        if let Some((&first, &last)) = self.depths.first().zip(self.depths.last()) {
            if 2.0 * last / self.velocity < dt {
                warnings.push(format!(
                    "the deepest interface, at {last} m, reflects within the first sample of {dt} s. Depths are metres, \
                     not km, and the velocity is in m/s"
                ));
            }
            if 2.0 * first / self.velocity > nt as f64 * dt {
                warnings.push(format!(
                    "the first interface, at {first} m, reflects after the record ends at {} s, so the kernel is empty. \
                     Check nt, and that the units are metres and seconds",
                    units::rounded(sampling.duration())
                ));
            }
        }
        if let Some(pair) = self.densities.windows(2).find(|pair| pair[0].max(pair[1]) > 200.0 * pair[0].min(pair[1])) {
            warnings.push(format!(
                "the densities {} and {} reflect everything; give all in one unit, kg/m³ or g/cm³",
                pair[0], pair[1]
            ));
        }
        Ok(warnings)
    }

    pub(super) fn check_layers(&self) -> Result<()> {
        let (depths, densities) = (self.depths.len(), self.densities.len());
        ensure_positive("velocity", self.velocity)?;
        ensure!(densities == depths + 1, "{depths} depths need {} densities, but there are {densities}", depths + 1);
        self.densities.iter().try_for_each(|&density| ensure_positive("a density", density))?;
        self.depths.iter().try_for_each(|&depth| ensure_positive("a depth", depth))?;
        ensure!(self.depths.is_sorted_by(|above, below| above < below), "the depths {:?} must increase", self.depths);
        ensure!(self.dip.abs() < 90.0, "dip is {}; it must lie between -90 and 90 degrees", self.dip);
        Ok(())
    }

    fn normal(&self) -> Position {
        let (sine, cosine) = self.dip.to_radians().sin_cos();
        [-sine, 0.0, cosine]
    }

    /// Depth along the layers' normal.
    pub(super) fn depth_of(&self, position: Position) -> f64 {
        self.normal().iter().zip(position).map(|(normal, position)| normal * position).sum()
    }

    /// A position, moved along that normal.
    pub(super) fn deepened(&self, position: Position, metres: f64) -> Position {
        let normal = self.normal();
        [0, 1, 2].map(|axis| position[axis] + metres * normal[axis])
    }

    pub(super) fn top(&self, layer: usize) -> f64 {
        layer.checked_sub(1).map_or(0.0, |interface| self.depths[interface])
    }

    /// The reflection coefficient for a wave from above.
    pub(super) fn coefficient(&self, interface: usize) -> f64 {
        let (above, below) = (self.densities[interface], self.densities[interface + 1]);
        (below - above) / (below + above)
    }
}
