//! Up- and down-going fields at focal points: from a store of ours, or from files.

use std::path::{Path, PathBuf};

use redatum_error::{Result, ensure, warn};
use redatum_job::Memory;
use redatum_job::input::{Files, Input, Level, Recorded, Request};
use redatum_job::prepare::{Preparation, Settings};
use redatum_kernel::Compression;
use redatum_seismic::Sampling;
use redatum_seismic::geometry::Position;
use redatum_seismic::marchenko::Wavefield;
use redatum_seismic::mdd::focal_areas;
use redatum_seismic::units::check_fmax;
use redatum_store::kernel::compression_settings;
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
        Ok(Self {
            down: request.resolve(files, memory, progress)?,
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
        [up, down]: [&[PathBuf]; 2],
        request: &Request,
        memory: Memory,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let open =
            |paths, request: &Request| request.resolve(Files::open(paths, None, &request.overrides)?, memory, progress);
        let axes @ [station, point, time] = request.axes.unwrap_or([1, 0, 2]);
        let down = open(down, &Request { axes: Some(axes), gathers_at: Some(Level::Shallow), ..request.clone() })?;
        let tables =
            [&down.receivers, &down.sources].map(|found| Some(Positions { positions: found.clone(), has_y: true }));
        let up = open(
            up,
            &Request { axes: Some([point, station, time]), tables, gathers_at: Some(Level::Deep), ..request.clone() },
        )?;
        let name = up.gathers.name();
        ensure!(!up.is_spectrum && !down.is_spectrum, "the fields must be traces in time, not spectra");
        ensure!(
            (up.dt / down.dt - 1.0).abs() < 1e-6,
            "{name} has a dt of {} s, but the down-going field {} s",
            up.dt,
            down.dt
        );
        let up = UpGoing { label: label_of(&*up.gathers, progress)?, gathers: up.gathers, input: up.input };
        Ok(Self { origin: down.gathers.stamp(), down, up, fmax: None, name: "down".into() })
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
        if let Some(fmax) = band.fmax {
            let warning = check_fmax(fmax, &Sampling::new(dt, gathers.shape()[2], None, fmax)?)?;
            warning.iter().for_each(|warning| warn!("{warning}"));
        }
        let choices = json!([band.fmax, band.fft_length, band.weights, compression_settings(band.compression)]);
        let name = format!("{}-{:08x}", self.name, digest(choices.to_string().as_bytes()) as u32);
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
