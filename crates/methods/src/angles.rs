//! Angle gathers: the local reflectivity as reflection coefficients by angle and depth.
//!
//! It is the plane-wave decomposition of de Bruin, Wapenaar and Berkhout, *Angle-dependent reflectivity by means of
//! prestack migration*, for each virtual source. The physics is in `redatum_seismic::angles`.

use std::path::{Path, PathBuf};

use clap::Args;
use ndarray::{Array3, Axis as ArrayAxis};
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_job::input::Input;
use redatum_job::{Answer, Finished, Inputs, Method, Solving};
use redatum_ops::solve::{Report, SolverSettings, Stop};
use redatum_seismic::angles::{Angles, Illumination, Origin};
use redatum_seismic::geometry::{Position, middle, nearest_in_plan, show};
use redatum_seismic::units::rounded;
use redatum_seismic::{Sampling, ensure_finite, mdd};
use redatum_store::{Axis, Batch, Coordinate, Kind, LocalStore, Outline, Output, Solved, Store, attributes};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::mdd::ILLUMINATION;
use crate::mdd::fields::label_of;

/// A velocity that differs from the overburden's by more than this factor is probably in another unit.
const OTHER_UNIT: f64 = 2.5;
/// This is a tuned damping of about 0.6, above which steep angles come out too strong.
const HEAVY_DAMPING: f64 = 0.051;
/// A damped deconvolution needs about this many iterations to reach the amplitudes of the whole band.
const FEWEST_ITERATIONS: usize = 5;
/// The virtual sources that are tried, besides the middle one, before it is said that nothing is lit.
const TRIED: usize = 32;

/// Turn the local reflectivity into gathers of reflection coefficients, by angle and depth
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct AnglesSettings {
    /// The store that `mdd` wrote
    #[serde(skip)]
    local: PathBuf,
    /// The velocity below the focal points
    #[arg(long, value_name = "C")]
    velocity: f64,
    /// In 3D, the direction of positive angles, clockwise from y [default: 90, along x]
    #[arg(long, value_name = "DEGREES")]
    azimuth: Option<f64>,
}

/// What is read where the job is started.
#[derive(Serialize, Deserialize)]
struct Read {
    virtual_sources: Vec<Position>,
    points: Vec<Position>,
    sampling: Sampling,
    illumination: Illumination,
}

/// The extent of what one virtual source lights up.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Lit {
    source: Position,
    degrees: [f64; 2],
    depths: [f64; 2],
}

/// A unit is a virtual source.
pub(crate) struct AngleGathers {
    angles: Angles,
    virtual_sources: Vec<Position>,
    lit: Lit,
    /// The memory that reading one reflectivity takes.
    reading_bytes: u64,
}

impl Method for AngleGathers {
    type Settings = AnglesSettings;

    fn plan(settings: &AnglesSettings, inputs: &mut Inputs<'_>) -> Result<Self> {
        let Read { virtual_sources, points, sampling, illumination } =
            inputs.shared(|inputs| read(&settings.local, inputs))?;
        let overburden = illumination.overburden_velocity();
        let angles = Angles::new(points, sampling, illumination, settings.velocity, settings.azimuth)?;
        let (lit, reading_bytes) = inputs.shared(|inputs| {
            let is_far = |above: &f64| !(1.0 / OTHER_UNIT..=OTHER_UNIT).contains(&(settings.velocity / above));
            if let Some(above) = overburden.filter(is_far) {
                warn!(
                    "`velocity` is {} m/s, but the overburden's average is {above} m/s. It is in m/s, not ft/s, and \
                     sets every angle and depth",
                    settings.velocity
                );
            }
            let gathers = inputs.gathers("local")?;
            Ok((
                find_lit(&angles, &virtual_sources)?,
                gathers.working_bytes().iter().sum::<u64>() + gathers.gather_bytes(),
            ))
        })?;
        Ok(Self { angles, virtual_sources, lit, reading_bytes })
    }

    fn outline(&self) -> Outline {
        const AXES: [&str; 3] = ["virtual_source", "angle", "depth"];
        let axis = |name, values: &[f64], unit| Axis { name, coordinate: Coordinate::Values(values.into(), unit) };
        Outline {
            kind: Kind::Results,
            units: Axis::positions(AXES[0], &self.virtual_sources),
            axes: vec![axis(AXES[1], self.angles.degrees(), "degree"), axis(AXES[2], self.angles.depths(), "m")],
            outputs: vec![
                Output::new("angle_gather", "reflection coefficient", &AXES),
                Output::new("illumination", "share of a reflector that is lit", &AXES),
            ],
            solver: SolverSettings::default().iterations(1),
            attributes: attributes(json!({"azimuth": self.angles.azimuth()})),
        }
    }

    fn bytes(&self, virtual_sources: usize) -> u64 {
        self.angles.bytes(virtual_sources).saturating_add(self.reading_bytes)
    }

    fn solve(&self, solving: Solving<'_, '_>, units: &[usize]) -> Result<Batch> {
        let local = solving.gathers("local")?;
        let mut coefficients = Array3::zeros((units.len(), self.angles.degrees().len(), self.angles.depths().len()));
        let mut illumination = coefficients.clone();
        for (place, &unit) in units.iter().enumerate() {
            let traces = local.read(&[unit])?.index_axis_move(ArrayAxis(0), 0);
            let name = |point| format!("the trace of virtual source {unit}, point {point}");
            ensure_finite(traces.view(), name).map_err(|error| error.within(local.name()))?;
            let gather = self.angles.gather(solving.evaluator, self.virtual_sources[unit], traces.view())?;
            coefficients.index_axis_mut(ArrayAxis(0), place).assign(&gather.coefficients);
            illumination.index_axis_mut(ArrayAxis(0), place).assign(&gather.illumination);
        }
        let reports = vec![Report::new(Vec::new(), Stop::Converged); units.len()];
        Ok(Batch { arrays: vec![coefficients, illumination], reports })
    }

    fn report(&self, _: &Finished<'_>, answer: &mut Answer) -> Result<()> {
        let Lit { source, degrees, depths } = self.lit;
        answer.json["lit_angles"] = json!(degrees);
        answer.json["lit_depths"] = json!(depths);
        answer.text += &format!(
            "\nThe virtual source at {} lights up angles from {} to {} degrees and depths from {} to {} m, the fewer \
             angles the deeper. All else is NaN",
            show(source),
            degrees[0],
            degrees[1],
            rounded(depths[0]),
            rounded(depths[1])
        );
        Ok(())
    }
}

/// Takes the reflectivity as the gathers `local`, and doubts how it was made.
fn read(path: &Path, inputs: &mut Inputs<'_>) -> Result<Read> {
    inputs.target.ensure_apart_from(path)?;
    let LocalStore { virtual_sources, points, sampling, store } = LocalStore::open(path)?;
    let illumination = illumination_of(&store, &points)?;
    let place = store.place();
    ensure!(
        illumination.origin != Origin::Correlation,
        "{place} was made with `adjoint`, which has no true amplitudes. Run mdd with `tune` or `double_focusing`"
    );
    if !illumination.is_measured() {
        warn!(
            "{place} does not record its wavelet, so a Ricker wavelet of a third of {:.0} Hz is assumed. Amplitudes may \
             be wrong, and angles that the stations do not light up may pass for lit. If it was made from Green's \
             functions by an earlier release, run mdd again",
            sampling.fmax()
        );
    }
    let iterations = Solved::new(&store)?.residuals(nearest_in_plan(&virtual_sources, middle(&points)))?.len();
    let is_iterated =
        store.settings().get("method").is_some_and(|method| method == "inverse" || method == "reciprocal");
    let doubt = if illumination.origin == Origin::Deconvolution && !illumination.is_tuned {
        Some("without `tune`".into())
    } else if illumination.damping == 0.0 {
        Some("with no damping".into())
    } else if illumination.damping > HEAVY_DAMPING {
        Some("with a heavy damping".into())
    } else {
        (is_iterated && iterations < FEWEST_ITERATIONS).then(|| format!("in only {iterations} iteration(s)"))
    };
    if let Some(doubt) = doubt {
        warn!("{place} was made {doubt}, so coefficients may be over 10% off. Run mdd with `tune` alone");
    }

    let file = Input::array(path.join("reflectivity"));
    let gathers = file.open()?;
    // A result that a program saved has no settings that would tell it from another.
    let label = match store.settings().is_empty() {
        true => label_of(&*gathers, inputs.context.progress)?,
        false => store.attribute::<String>("fingerprint")?,
    };
    inputs.identify("local", label);
    inputs.add_gathers("local", gathers, Some(file));
    Ok(Read { virtual_sources, points, sampling, illumination })
}

/// What a store records of its survey. For one that records nothing, it is what the settings imply for stations at z = 0.
fn illumination_of(store: &Store, points: &[Position]) -> Result<Illumination> {
    let recorded = match store.attributes().get(ILLUMINATION) {
        // It has passed through xarray, whose attributes are flat.
        Some(Value::String(text)) => serde_json::from_str(text),
        Some(value) => Illumination::deserialize(value),
        None => {
            let setting = |name: &str| store.settings().get(name).unwrap_or(&Value::Null);
            let settings = mdd::Settings {
                method: if setting("method") == "adjoint" { mdd::Method::Adjoint } else { mdd::Method::Inverse },
                stabilise: *setting("stabilise") == true,
                damping: setting("damping").as_f64(),
                source_taper: setting("source_taper").as_f64(),
                ..mdd::Settings::default()
            };
            Ok(Illumination::assumed(points, 0.0, &settings))
        }
    };
    recorded.map_err(|cause| bad_input!("{}: its attribute {ILLUMINATION} is damaged: {cause}", store.place()))
}

/// What the middle virtual source lights up, or else the first of a few others that lights up anything.
fn find_lit(angles: &Angles, virtual_sources: &[Position]) -> Result<Lit> {
    let central = virtual_sources[nearest_in_plan(virtual_sources, middle(virtual_sources))];
    let others = virtual_sources.iter().step_by(virtual_sources.len().div_ceil(TRIED)).copied();
    let lit_by = |source: Position| {
        let illumination = angles.illumination(source);
        let extent = |axis: usize, values: &[f64]| {
            let lines = illumination.axis_iter(ArrayAxis(axis)).zip(values);
            let lit: Vec<_> = lines.filter(|(line, _)| line.sum() > 0.0).map(|(_, &value)| value).collect();
            Some([*lit.first()?, *lit.last()?])
        };
        Some(Lit { source, degrees: extent(0, angles.degrees())?, depths: extent(1, angles.depths())? })
    };
    std::iter::once(central).chain(others).find_map(lit_by).ok_or_else(|| {
        bad_input!(
            "the survey lights up no angle at any depth. At a wavelength of {:.0} m, the focal points must reach about \
             {:.0} m to each side of a virtual source, the stations beyond that, and the record past the reflections. \
             Check `velocity`, or run marchenko on a wider grid",
            angles.wavelength(),
            2.0 * angles.wavelength()
        )
    })
}
