//! Up- and down-going fields at focal points: from a store of ours, or from files.

use std::path::{Path, PathBuf};

use ndarray::{Array2, Axis};
use redatum_error::{Result, ensure, warn};
use redatum_job::Memory;
use redatum_job::input::{Files, Input, Level, Recorded, Request};
use redatum_job::prepare::{Preparation, Settings};
use redatum_kernel::Compression;
use redatum_seismic::Sampling;
use redatum_seismic::geometry::{Position, middle, nearest_in_plan};
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::focal_areas;
use redatum_seismic::units::check_fmax;
use redatum_store::kernel::Encoding;
use redatum_store::table::Positions;
use redatum_store::{Gathers, GreensStore, Progress, digest, label};
use serde_json::json;

use super::wavefields;

/// What decides G⁺ besides the field. Each has a default.
#[derive(Clone, Debug, Default)]
pub struct Band {
    /// The highest frequency kept.
    pub fmax: Option<f64>,
    /// The length of the circular time axis.
    pub fft_length: Option<usize>,
    /// One for each focal point.
    pub weights: Option<Vec<f64>>,
    /// How it is stored.
    pub compression: Compression,
}

impl Band {
    /// Doubts the highest frequency, for traces of `nt` samples.
    pub(super) fn check(&self, dt: f64, nt: usize) -> Result<()> {
        if let Some(fmax) = self.fmax {
            let warning = check_fmax(fmax, &Sampling::new(dt, nt, None, fmax)?)?;
            warning.iter().for_each(|warning| warn!("{warning}"));
        }
        Ok(())
    }

    /// The name of the store that holds a field's kernel in this band.
    pub(super) fn name_of(&self, field: &str) -> String {
        let choices = json!([self.fmax, self.fft_length, self.weights, Encoding::from(self.compression).settings()]);
        format!("{field}-{:08x}", digest(choices.to_string().as_bytes()) as u32)
    }
}

/// The down-going field of one focal point, which shows the wavelet and the tapers.
pub(super) struct Sample {
    pub point: usize,
    /// `[station, time]`
    pub gather: Array2<f32>,
}

impl Sample {
    /// That of the middle point of `down[point, station, time]`. Any fault is left for the kernel's build to name.
    fn of(down: Result<Box<dyn Gathers>>, recorded: &Recorded) -> Option<Self> {
        let point = middle_point(&recorded.receivers, &recorded.sources);
        let [stations, points, samples] = recorded.gathers.shape();
        let down = down.ok().filter(|down| point < points && down.shape() == [points, stations, samples])?;
        Some(Self { point, gather: down.read(&[point]).ok()?.index_axis_move(Axis(0), 0) })
    }
}

/// The focal point that lies nearest to the middle of the stations.
pub(super) fn middle_point(points: &[Position], stations: &[Position]) -> usize {
    nearest_in_plan(points, middle(stations))
}

/// g⁻, ready to be read.
pub struct UpGoing {
    /// `[point, station, time]`
    pub gathers: Box<dyn Gathers>,
    /// The same, for workers.
    pub input: Input,
    /// What stands for it in a store's settings.
    pub label: String,
}

/// G⁺, ready to be built.
pub struct DownGoing {
    /// Its rows.
    pub rows: Preparation<'static>,
    /// Their traces, for workers.
    pub input: Input,
    /// For its store; it differs with the band.
    pub name: String,
}

/// Both fields, ready to be read.
pub struct Fields {
    /// `[station, point, time]`
    down: Recorded,
    up: UpGoing,
    /// What tells this G⁺ from any other, if something cheap does.
    origin: Option<String>,
    fmax: Option<f64>,
    /// What its kernel is named after.
    name: String,
    pub(super) sample: Option<Sample>,
}

impl Fields {
    /// From a store of Green's functions.
    ///
    /// # Errors
    /// If it is unfinished or damaged, or lacks a field.
    pub fn of_greens(path: &Path, single_scattering: bool, memory: Memory, progress: &dyn Progress) -> Result<Self> {
        let fields @ [up, down] = wavefields(single_scattering);
        let GreensStore { points, stations, dt, fmax, fingerprint } =
            GreensStore::open(path, &fields.map(Wavefield::name))?;
        let tables = [stations, points].map(|positions| Some(Positions { positions, has_y: true }));
        let mut request = Request { axes: Some([1, 0, 2]), tables, ..Request::default() };
        request.overrides.dt = Some(dt);
        let files = Files::open(&[path.join(down.name())], None, &request.overrides)?;
        let input = Input::array(path.join(up.name()));
        let recorded = request.resolve(files, memory, progress)?;
        Ok(Self {
            sample: Sample::of(Input::array(path.join(down.name())).open(), &recorded),
            down: recorded,
            up: UpGoing { gathers: input.open()?, input, label: format!("{up} of {fingerprint}") },
            origin: Some(format!("{down} of {fingerprint}")),
            // A hair more, so that rounding cannot drop the last frequency.
            fmax: Some(fmax * (1.0 + 1e-9)),
            name: down.name().into(),
        })
    }

    /// From the user's own files. The tables of the `request` are the stations and the focal points, and its axes say
    /// where station, point and time stand.
    ///
    /// # Errors
    /// If they cannot be read, or disagree.
    pub fn of_files(
        [up, down_paths]: [&[PathBuf]; 2],
        request: &Request,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let open =
            |paths, request: &Request| request.resolve(Files::open(paths, None, &request.overrides)?, memory, progress);
        let axes @ [station, point, time] = request.axes.unwrap_or([1, 0, 2]);
        let down =
            open(down_paths, &Request { axes: Some(axes), gathers_at: Some(Level::Shallow), ..request.clone() })?;
        let tables =
            [&down.receivers, &down.sources].map(|found| Some(Positions { positions: found.clone(), has_y: true }));
        let by_point =
            Request { axes: Some([point, station, time]), tables, gathers_at: Some(Level::Deep), ..request.clone() };
        let up = open(up, &by_point)?;
        let name = up.gathers.name();
        ensure!(!up.is_spectrum && !down.is_spectrum, "the fields must be traces in time, not spectra");
        ensure!(
            (up.dt / down.dt - 1.0).abs() < 1e-6,
            "{name} has a dt of {} s, but the down-going field {} s",
            up.dt,
            down.dt
        );
        let up = UpGoing { label: label_of(&*up.gathers, progress)?, gathers: up.gathers, input: up.input };
        let sample = Sample::of(open(down_paths, &by_point).map(|recorded| recorded.gathers), &down);
        Ok(Self { origin: down.gathers.stamp(), down, up, fmax: None, name: "down".into(), sample })
    }

    /// The focal points.
    pub fn points(&self) -> &[Position] {
        &self.down.receivers
    }

    /// Each on its own.
    ///
    /// # Errors
    /// If the focal points span no surface, or the band is out of range.
    pub fn split(self, band: Band) -> Result<(DownGoing, UpGoing)> {
        let Recorded { gathers, input, sources, receivers, dt, .. } = self.down;
        band.check(dt, gathers.shape()[2])?;
        let name = band.name_of(&self.name);
        let weights = Some(band.weights.map_or_else(|| focal_areas(&receivers, &sources), Ok)?);
        let (fmax, fft_length) = (band.fmax.or(self.fmax), band.fft_length);
        let settings = Settings { fmax, fft_length, weights, origin: self.origin, ..Settings::new(dt) };
        Ok((DownGoing { rows: Preparation::new(gathers, sources, receivers, settings)?, input, name }, self.up))
    }
}

/// What stands for a field in a store's settings.
pub fn label_of(up: &dyn Gathers, progress: &dyn Progress) -> Result<String> {
    let points = up.shape()[0];
    progress.begin("checking a field", points as u64, 0);
    let digest_of = |point: usize| {
        progress.advance(1);
        progress.check()?;
        Ok(digest(up.read(&[point])?.as_slice().expect("standard order")))
    };
    Ok(label(&(0..points).map(digest_of).collect::<Result<Vec<_>>>()?, "gathers"))
}
