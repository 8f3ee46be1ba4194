//! A depth image from Marchenko fields, which are used and dropped a depth at a time.
//!
//! The two imaging conditions are in `redatum_seismic::imaging`, and that of plane waves (Meles et al.) in
//! `redatum_seismic::marchenko::planes`.

use clap::{Args, ValueEnum};
use ndarray::{Array3, Axis as ArrayAxis};
use redatum_error::{Result, ensure, warn};
use redatum_job::{Answer, Batching, Finished, Inputs, Method, Solving};
use redatum_ops::solve::Report;
use redatum_seismic::geometry::Grid;
use redatum_seismic::imaging::{Level, correlate};
use redatum_seismic::marchenko::planes::{Images, Purpose, Slowness};
use redatum_seismic::marchenko::{Diagnosis, Wavefield};
use redatum_store::table::Positions;
use redatum_store::{Attributes, Axis, Batch, Coordinate, Kind, Outline, Output};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::focusing::{Focusing, FocusingSettings, Planes, diagnostics_axis};
use crate::mdd::reflectivity_unit;

/// An image is lifted no further where the survey lights less than this share, since that would mostly lift noise.
const LEAST_ILLUMINATION: f32 = 0.1;

/// Make a depth image from Marchenko fields, without storing them
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct ImageSettings {
    /// The points of the image. Ends are included, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z0:Z1:DZ", allow_hyphen_values = true, required = true)]
    #[serde(skip)]
    grid: Option<Grid>,
    /// How the fields at a point become one number
    #[arg(long, value_enum, default_value_t = Condition::Correlation)]
    condition: Condition,
    /// Image the fields of single scattering, multiples and all
    #[arg(long)]
    single_scattering: bool,
    /// Image with plane waves of these slownesses in s/m, along x or as PX:PY: one solve for each at a depth, in place
    /// of one for each point
    #[arg(long, value_name = "P,P...", value_delimiter = ',', allow_hyphen_values = true)]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    plane_waves: Vec<Slowness>,
    #[command(flatten)]
    #[serde(flatten)]
    focusing: FocusingSettings,
}

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Condition {
    /// The reflection coefficient within the aperture, from the fields at the time of the direct wave
    Correlation,
    /// The local reflectivity at zero offset and zero time, by MDD of each depth
    Mdd,
}

/// A unit is a depth. The focal points are the same positions in plan at one depth after another.
pub(crate) struct Imaging {
    focusing: Focusing,
    positions: usize,
    /// The up-going field, the down-going one, and the direct wave.
    fields: [Wavefield; 3],
    /// The deconvolution of the first depth, if that is the condition. The others take as much memory.
    first_level: Option<Level>,
    planes: Option<Planes>,
}

impl Imaging {
    fn corrects_aperture(&self) -> bool {
        self.focusing.marchenko.settings().is_tuned && self.first_level.is_none() && self.planes.is_none()
    }

    /// The solves that one depth takes.
    fn solves(&self) -> usize {
        self.planes.as_ref().map_or(self.positions, |planes| planes.slownesses().len())
    }

    /// From the value and any illumination of each point, and the ending of each solve, of some depths in turn.
    fn batch_of(&self, values: Vec<f32>, illumination: Vec<f32>, endings: &[(Report, Diagnosis)]) -> Batch {
        // A depth is reported as its worst solve, with what any of its solves found of the sea surface.
        let worst = |endings: &[(Report, Diagnosis)]| {
            let (report, diagnosis) = endings.iter().max_by(|a, b| a.0.residual().total_cmp(&b.0.residual()))?;
            let surface_multiples = endings.iter().find_map(|(_, diagnosis)| diagnosis.surface_multiples);
            Some((report.clone(), Diagnosis { surface_multiples, ..*diagnosis }))
        };
        let (reports, diagnoses): (Vec<_>, Vec<_>) = endings.chunks(self.solves()).filter_map(worst).unzip();
        let by_depth = |values| {
            Array3::from_shape_vec((reports.len(), 1, self.positions), values).expect("a value for each point")
        };
        let images = [values, illumination].into_iter().filter(|values| !values.is_empty()).map(by_depth);
        let arrays = images.chain(self.focusing.findings_of(&reports, &diagnoses)).collect();
        Batch { arrays, reports }
    }
}

impl Method for Imaging {
    type Settings = ImageSettings;

    fn plan(settings: &ImageSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        ensure!(
            settings.plane_waves.is_empty() || settings.condition == Condition::Correlation,
            "`condition` mdd needs the fields of every point, which `plane_waves` never finds; leave out one of the two"
        );
        let [up, down] = crate::mdd::wavefields(settings.single_scattering);
        let fields = [up, down, Wavefield::Direct];
        let save = Wavefield::ALL.into_iter().filter(|field| fields.contains(field)).collect();
        let grid = settings.grid.as_ref().map(|grid| Positions { positions: grid.points(), has_y: grid.has_y() });
        let focusing = Focusing::plan(&settings.focusing, |_| Ok(grid), save, false, inputs)?;
        let points = &focusing.points;
        let positions = points.iter().take_while(|point| point[2] == points[0][2]).count();
        ensure!(
            positions > 0 && points.len().is_multiple_of(positions),
            "an image needs the same positions at each depth"
        );
        let planes = focusing.plan_planes(&settings.plane_waves, Purpose::Image(positions), inputs)?;
        let first_level =
            (settings.condition == Condition::Mdd).then(|| Level::new(&focusing.marchenko, &points[..positions]));
        Ok(Self { first_level: first_level.transpose()?, focusing, positions, fields, planes })
    }

    fn outline(&self) -> Outline {
        let points = &self.focusing.points;
        let depths = points.iter().step_by(self.positions).map(|point| point[2]).collect();
        let in_plan: Vec<_> = points[..self.positions].iter().map(|&[x, y, _]| [x, y, 0.0]).collect();
        let unit = if self.first_level.is_some() { reflectivity_unit(self.focusing.survey().dimensions) } else { "1" };
        let image = Output::new("image", "reflectivity", &["position", "depth"]).in_unit(unit);
        let illumination =
            Output::new("illumination", "share of a level reflector's amplitude", &["position", "depth"]);
        let illumination = self.corrects_aperture().then(|| illumination.in_unit("1"));
        Outline {
            kind: Kind::Image,
            units: Axis { name: "depth", coordinate: Coordinate::Values(depths, "m") },
            axes: vec![Axis::positions("position", &in_plan), diagnostics_axis()],
            outputs: [image].into_iter().chain(illumination).chain(self.focusing.finding_outputs("depth")).collect(),
            solver: self.focusing.marchenko.settings().solver,
            attributes: Attributes::new(),
        }
    }

    fn largest_patch(&self) -> Option<&[usize]> {
        self.focusing.largest_patch.as_deref()
    }

    fn batching(&self) -> Batching {
        Batching::ByPoint(self.solves())
    }

    fn gathers_of(&self, depths: &[usize]) -> Vec<usize> {
        depths.iter().flat_map(|depth| depth * self.positions..(depth + 1) * self.positions).collect()
    }

    fn bytes(&self, points: usize) -> u64 {
        if let Some(planes) = &self.planes {
            return self.focusing.bytes_of_planes(planes, points, (points / self.solves()).max(1));
        }
        let survey = self.focusing.survey();
        let two_fields = 8 * (self.positions * survey.sources.len() * survey.sampling.nt) as u64;
        let deconvolving = self.first_level.as_ref().map_or(0, |level| level.bytes(points).saturating_add(two_fields));
        self.focusing.bytes_per_point.saturating_mul(points as u64).saturating_add(deconvolving)
    }

    fn solve(&self, mut solving: Solving<'_, '_>, depths: &[usize]) -> Result<Batch> {
        if let Some(planes) = &self.planes {
            let [up, down, _] = self.fields;
            let Images { values, endings } = self.focusing.image_planes(planes, solving, depths, [up, down])?;
            return Ok(self.batch_of(values, Vec::new(), &endings));
        }
        let survey = self.focusing.survey();
        let marchenko = &self.focusing.marchenko;
        let held = if self.first_level.is_some() { self.positions } else { 0 };
        let mut ups = Array3::zeros((held, survey.sources.len(), survey.sampling.nt));
        let mut downs = ups.clone();
        let mut values = Vec::new();
        let mut illumination = Vec::new();
        let mut endings = Vec::new();
        let points = self.gathers_of(depths);
        for points in points.chunks(points.len().div_ceil(points.len().div_ceil(solving.columns))) {
            let batch = self.focusing.solve(&mut solving, points)?;
            let find = |field| &batch.wavefields.iter().find(|(saved, _)| *saved == field).expect("it is saved").1;
            for (place, &point) in points.iter().enumerate() {
                let [up, down, direct] = self.fields.map(|field| find(field).index_axis(ArrayAxis(0), place));
                if self.first_level.is_none() {
                    let direct = marchenko.first_arrivals(direct);
                    let value = correlate(up, down, direct.view(), marchenko.station_weights());
                    let lit = || marchenko.illumination(point, self.focusing.points[point], direct.view()) as f32;
                    let lit = self.corrects_aperture().then(lit);
                    values.push(lit.map_or(value, |lit| value / lit.max(LEAST_ILLUMINATION)));
                    illumination.extend(lit);
                    continue;
                }
                let position = point % self.positions;
                ups.index_axis_mut(ArrayAxis(0), position).assign(&up);
                downs.index_axis_mut(ArrayAxis(0), position).assign(&down);
                if position + 1 == self.positions {
                    let level = Level::new(marchenko, &self.focusing.points[point - position..=point])?;
                    values.extend(level.deconvolve(ups.view(), downs.view(), solving.columns, solving.observer)?);
                }
            }
            endings.extend(batch.reports.into_iter().zip(batch.diagnoses));
        }
        Ok(self.batch_of(values, illumination, &endings))
    }

    fn calibration_bytes(&self) -> Option<u64> {
        self.focusing.calibration_bytes()
    }

    fn calibrate(&self, solving: Solving<'_, '_>) -> Result<Value> {
        self.focusing.calibrate(solving)
    }

    fn set_calibration(&mut self, found: Value) -> Result<()> {
        self.focusing.set_calibration(found)
    }

    fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        let illumination = finished.rows("illumination")?.concat();
        let unlit = illumination.iter().filter(|&&share| share < LEAST_ILLUMINATION).count();
        if unlit > 0 {
            warn!(
                "the survey lights {unlit} of the {} points with under {LEAST_ILLUMINATION} of a level reflector's \
                 amplitude, so the image stays too weak there. They lie near its edge, or too deep for the record; \
                 the array illumination shows where",
                illumination.len()
            );
        }
        self.focusing.report(if self.planes.is_some() { "depth" } else { "point" }, finished, answer)
    }
}
