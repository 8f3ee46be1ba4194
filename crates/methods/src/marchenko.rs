//! Marchenko redatuming: up- and down-going Green's functions at focal points, from the reflection response.
//!
//! It is posed as an inversion, as in Ravasi and Vasconcelos, *On the implementation of large-scale integral operators
//! with modern HPC solutions*. The equations are in `redatum_seismic::marchenko`, with those for a sea surface
//! (Singh et al.), for up- and down-going kernels (Ravasi) and for missing sources (Haindl et al.).

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{ArgGroup, Args};
use ndarray::Array3;
use redatum_error::Result;
use redatum_job::{Answer, Finished, Inputs, Method, Solving};
use redatum_seismic::geometry::Grid;
use redatum_seismic::marchenko::Wavefield;
use redatum_store::table::Positions;
use redatum_store::{Axis, Batch, Kind, Outline, Output, attributes};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::focusing::{Focusing, FocusingSettings, diagnostics_axis};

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
    #[command(flatten)]
    #[serde(flatten)]
    focusing: FocusingSettings,
}

/// A unit is a focal point.
pub(crate) struct Redatuming(Focusing);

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
        Focusing::plan(&settings.focusing, points, save, settings.true_amplitude, inputs).map(Self)
    }

    fn outline(&self) -> Outline {
        let survey = self.0.survey();
        let sampling = &survey.sampling;
        let settings = self.0.marchenko.settings();
        let stations = Axis::positions("station", self.0.marchenko.stations());
        let mut axes = vec![stations, Axis::time(sampling), diagnostics_axis()];
        // The focusing functions are at the receivers, wherever the Green's functions are.
        let receiver = if settings.scheme.is_colocated() { "station" } else { "receiver" };
        if settings.save.iter().any(|field| field.is_two_sided()) {
            axes.push(Axis::two_sided_time(sampling));
            axes.extend((!settings.scheme.is_colocated()).then(|| Axis::positions(receiver, &survey.receivers)));
        }
        let wavefield = |&field: &Wavefield| {
            let axes =
                if field.is_two_sided() { ["point", receiver, "two_sided_time"] } else { ["point", "station", "time"] };
            Output::new(field.name(), title_of(field), &axes).in_unit(Output::ARBITRARY_UNIT)
        };
        let mut outputs: Vec<_> = settings.save.iter().map(wavefield).chain(self.0.finding_outputs("point")).collect();
        outputs.extend(settings.true_amplitude.map(|_| Output::new("transmission", "transmission", &["point"])));
        let described = json!({"dt": sampling.dt, "nt": sampling.nt, "fmax": sampling.fmax(), "dimensions": survey.dimensions as u8});
        let units = Axis::positions("point", &self.0.points);
        Outline { kind: Kind::Greens, units, axes, outputs, solver: settings.solver, attributes: attributes(described) }
    }

    fn bytes(&self, points: usize) -> u64 {
        self.0.bytes_per_point.saturating_mul(points as u64)
    }

    fn solve(&self, mut solving: Solving<'_, '_>, points: &[usize]) -> Result<Batch> {
        let solved = self.0.solve(&mut solving, points)?;
        let mut arrays: Vec<_> = solved.wavefields.into_iter().map(|(_, traces)| traces).collect();
        arrays.extend(self.0.findings_of(&solved.reports, &solved.diagnoses));
        if self.0.marchenko.settings().true_amplitude.is_some() {
            let transmission =
                |(point, _, _): (usize, usize, usize)| solved.diagnoses[point].transmission.unwrap_or(f64::NAN) as f32;
            arrays.push(Array3::from_shape_fn((points.len(), 1, 1), transmission));
        }
        Ok(Batch { arrays, reports: solved.reports })
    }

    fn calibration_bytes(&self) -> Option<u64> {
        self.0.calibration_bytes()
    }

    fn calibrate(&self, solving: Solving<'_, '_>) -> Result<Value> {
        self.0.calibrate(solving)
    }

    fn set_calibration(&mut self, found: Value) -> Result<()> {
        self.0.set_calibration(found)
    }

    fn report(&self, finished: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        self.0.report(finished, answer)
    }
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
