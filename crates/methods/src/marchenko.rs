//! Marchenko redatuming: up- and down-going Green's functions at focal points, from the reflection response.
//!
//! It is posed as an inversion, as in Ravasi and Vasconcelos, *On the implementation of large-scale integral operators
//! with modern HPC solutions*. The equations are in `redatum_seismic::marchenko`, with those for a sea surface
//! (Singh et al.), for up- and down-going kernels (Ravasi) and for missing sources (Haindl et al.). Plane waves follow
//! Meles et al.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{ArgGroup, Args};
use ndarray::{Array3, Axis as ArrayAxis};
use redatum_error::{Result, ensure, ensure_positive, warn};
use redatum_job::{Answer, Finished, Inputs, Method, Solving};
use redatum_ops::parallel::InParallel;
use redatum_seismic::geometry::{Grid, Position, thin};
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::marchenko::planes::{Purpose, Slowness};
use redatum_store::table::Positions;
use redatum_store::{Axis, Batch, Kind, Outline, Output, attributes};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::focusing::{Focusing, FocusingSettings, Planes, diagnostics_axis};
use crate::saving::Saving;

/// Compute up- and down-going Green's functions at points in the subsurface
#[derive(Args, Serialize, Deserialize)]
#[command(group = ArgGroup::new("where"))]
pub(crate) struct MarchenkoSettings {
    /// Focal points: a table of x,y,z, or of x,z under a 2D line [default: those in the headers of --direct]
    #[arg(long, value_name = "FILE", group = "where", required_unless_present_any = ["grid", "direct"])]
    #[serde(skip)]
    points: Option<PathBuf>,
    /// Focal points on a level grid. Ends are included, y runs fastest, and 2D omits the y range
    #[arg(long, value_name = "X0:X1:DX,Y0:Y1:DY,Z", group = "where", allow_hyphen_values = true)]
    #[serde(skip)]
    grid: Option<Grid>,
    /// The wavefields to store
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "g_minus,g_plus,g0_minus,direct")]
    #[arg(value_parser = PossibleValuesParser::new(Wavefield::ALL.map(Wavefield::name)))]
    save: Vec<String>,
    /// Divide out the overburden's transmission. Your own --direct is taken as the true first arrival
    #[arg(long)]
    true_amplitude: bool,
    /// Plane waves with these slownesses in s/m, along x or as PX:PY. Each field is then the sum of the points' fields,
    /// times their areas and advanced by P x
    #[arg(long, value_name = "P,P...", value_delimiter = ',', allow_hyphen_values = true)]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    plane_waves: Vec<Slowness>,
    /// The place that x and y are counted from in P x. 2D omits y [default: 0,0]
    #[arg(long, value_name = "X,Y", value_delimiter = ',', allow_hyphen_values = true, requires = "plane_waves")]
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    plane_wave_origin: Vec<f64>,
    #[command(flatten)]
    #[serde(flatten)]
    focusing: FocusingSettings,
    /// Store the fields only at stations about M metres apart [default: at all]
    #[arg(long, value_name = "M", help_heading = "A smaller result")]
    #[serde(default, skip_serializing_if = "Option::is_none")]
    save_spacing: Option<f64>,
    #[command(flatten)]
    #[serde(flatten)]
    saving: Saving,
}

/// A unit is a focal point, or a plane wave over all of them.
pub(crate) struct Redatuming {
    focusing: Focusing,
    planes: Option<Planes>,
    saving: Saving,
    /// The stations that are stored, unless all are.
    saved_stations: Option<Vec<usize>>,
}

impl Method for Redatuming {
    type Settings = MarchenkoSettings;

    fn plan(settings: &MarchenkoSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        let save: Vec<_> =
            Wavefield::ALL.into_iter().filter(|field| settings.save.iter().any(|name| name == field.name())).collect();
        inputs.identify("save", Vec::from_iter(save.iter().map(|field| field.name())));
        let points = |inputs: &mut Inputs<'_>| match &settings.grid {
            Some(grid) => Ok(Some(Positions { positions: grid.points(), has_y: grid.has_y() })),
            None => settings.points.as_ref().map(|path| inputs.context.positions("points", path)).transpose(),
        };
        let focusing = Focusing::plan(&settings.focusing, points, save, settings.true_amplitude, inputs)?;
        let planes =
            focusing.plan_planes(&settings.plane_waves, Purpose::Fields(&settings.plane_wave_origin), inputs)?;
        let saved_stations = inputs.shared(|inputs| {
            settings.saving.check(&focusing.survey().sampling)?;
            settings.save_spacing.map(|spacing| stations_to_save(&focusing, spacing, inputs)).transpose()
        })?;
        Ok(Self { focusing, planes, saving: settings.saving, saved_stations })
    }

    fn outline(&self) -> Outline {
        let survey = self.focusing.survey();
        let sampling = &self.saving.sampling(survey.sampling);
        let settings = self.focusing.marchenko.settings();
        let all = self.focusing.marchenko.stations();
        let saved =
            self.saved_stations.as_ref().map(|saved| Vec::<Position>::from_iter(saved.iter().map(|&index| all[index])));
        let stations = Axis::positions("station", saved.as_deref().unwrap_or(all));
        let mut axes = vec![stations, Axis::time(sampling), diagnostics_axis()];
        let mut units = Axis::positions("point", &self.focusing.points);
        if let Some(planes) = &self.planes {
            let slownesses = Axis::slownesses(planes.slownesses().iter().map(|&slowness| slowness.into()).collect());
            // The points stay, to say where the level lies.
            axes.push(std::mem::replace(&mut units, slownesses));
        }
        let unit = units.name;
        // The focusing functions are at the receivers, wherever the Green's functions are.
        let receiver = if settings.scheme.is_colocated() { "station" } else { "receiver" };
        if settings.save.iter().any(|field| field.is_two_sided()) {
            axes.push(Axis::two_sided_time(sampling));
            axes.extend((!settings.scheme.is_colocated()).then(|| Axis::positions(receiver, &survey.receivers)));
        }
        let wavefield = |&field: &Wavefield| {
            let axes =
                if field.is_two_sided() { [unit, receiver, "two_sided_time"] } else { [unit, "station", "time"] };
            let output = Output::new(field.name(), title_of(field), &axes).in_unit(Output::ARBITRARY_UNIT);
            self.saving.stored(output, self.focusing.share_of_stations())
        };
        let mut outputs: Vec<_> =
            settings.save.iter().map(wavefield).chain(self.focusing.finding_outputs(unit)).collect();
        outputs.extend(settings.true_amplitude.map(|_| Output::new("transmission", "transmission", &[unit])));
        outputs.extend(self.saving.outputs(unit));
        let described = json!({"dt": sampling.dt, "nt": sampling.nt, "fmax": sampling.fmax(), "dimensions": survey.dimensions as u8});
        Outline { kind: Kind::Greens, units, axes, outputs, solver: settings.solver, attributes: attributes(described) }
    }

    fn order(&self, units: Vec<usize>) -> Vec<usize> {
        self.focusing.by_neighbourhood(units)
    }

    fn largest_patch(&self) -> Option<&[usize]> {
        self.focusing.largest_patch.as_deref()
    }

    fn gathers_of(&self, units: &[usize]) -> Vec<usize> {
        if self.planes.is_some() { (0..self.focusing.points.len()).collect() } else { units.into() }
    }

    fn bytes(&self, units: usize) -> u64 {
        let Some(planes) = &self.planes else { return self.focusing.bytes_per_point.saturating_mul(units as u64) };
        let solves_opposite = self.focusing.marchenko.settings().save.contains(&Wavefield::GPlus);
        self.focusing.bytes_of_planes(planes, if solves_opposite { 2 * units } else { units }, 1)
    }

    fn solve(&self, mut solving: Solving<'_, '_>, units: &[usize]) -> Result<Batch> {
        let solved = match &self.planes {
            Some(planes) => self.focusing.redatum_planes(planes, solving, units)?,
            None => self.focusing.solve(&mut solving, units)?,
        };
        let is_colocated = self.focusing.marchenko.settings().scheme.is_colocated();
        let thinned = |(field, traces): (Wavefield, Array3<f32>)| match &self.saved_stations {
            Some(stations) if is_colocated || !field.is_two_sided() => at_stations(&traces, stations),
            _ => traces,
        };
        let mut arrays: Vec<_> = solved.wavefields.into_iter().map(thinned).collect();
        let losses = self.saving.apply(self.focusing.survey().sampling, &mut arrays);
        arrays.extend(self.focusing.findings_of(&solved.reports, &solved.diagnoses));
        if self.focusing.marchenko.settings().true_amplitude.is_some() {
            let transmission =
                |(unit, _, _): (usize, usize, usize)| solved.diagnoses[unit].transmission.unwrap_or(f64::NAN) as f32;
            arrays.push(Array3::from_shape_fn((units.len(), 1, 1), transmission));
        }
        arrays.extend(losses);
        Ok(Batch { arrays, reports: solved.reports })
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
        self.focusing.report(if self.planes.is_some() { "plane wave" } else { "point" }, finished, answer)?;
        if let Some(saved) = &self.saved_stations {
            answer.json["saved_stations"] = saved.len().into();
            answer.text +=
                &format!("\nStored at {} of {} stations", saved.len(), self.focusing.marchenko.stations().len());
        }
        self.saving.report(finished, answer)
    }
}

/// The stations that are about `spacing` apart. Warns if the fields are aliased at those.
fn stations_to_save(focusing: &Focusing, spacing: f64, inputs: &Inputs<'_>) -> Result<Vec<usize>> {
    ensure_positive("`save_spacing`", spacing)?;
    let saved = thin(focusing.marchenko.stations(), spacing);
    ensure!(saved.len() > 1, "a `save_spacing` of {spacing} m leaves a single station. Give less, in metres");
    let (_, first) = focusing.direct_waves(inputs.gathers("direct").ok(), &[0])?;
    let widest = focusing.marchenko.half_wavelength(focusing.points[0], first.index_axis(ArrayAxis(0), 0));
    if spacing > widest {
        warn!(
            "at a `save_spacing` of {spacing} m the stored fields are aliased, and mdd will be wrong. Their dominant \
             frequency needs at most {widest:.0} m"
        );
    }
    Ok(saved)
}

/// Of `traces[unit, station, time]`.
fn at_stations(traces: &Array3<f32>, stations: &[usize]) -> Array3<f32> {
    let mut kept = Array3::zeros((traces.dim().0, stations.len(), traces.dim().2));
    kept.outer_iter_mut().zip(traces.outer_iter()).par_for_each(|(mut kept, all)| {
        kept.outer_iter_mut().zip(stations).for_each(|(mut trace, &station)| trace.assign(&all.row(station)));
    });
    kept
}

fn title_of(field: Wavefield) -> &'static str {
    match field {
        Wavefield::GMinus => "up-going Green's function",
        Wavefield::GPlus => "down-going Green's function",
        Wavefield::G0Minus => "up-going field of single scattering",
        Wavefield::Direct => "direct wave",
        Wavefield::FMinus => "up-going focusing function",
        Wavefield::FPlus => "down-going focusing function",
    }
}
