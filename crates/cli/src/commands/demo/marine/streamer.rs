//! The shots of a boat that tows one cable of hydrophones over a layered model.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::path::Path;

use num_complex::Complex64;
use redatum_error::Result;
use redatum_segy::{Container, NewTrace, SegyWriter};
use redatum_seismic::geometry::Position;
use redatum_seismic::layered::{Component, Model};
use redatum_storage::NewFile;
use redatum_store::Progress;

pub const SHOTS: usize = 101;
pub const CHANNELS: usize = 96;
/// Metres from the source to the first channel.
pub const GAP: f64 = 75.0;
const FIRST_SHOT: f64 = -1000.0;
const SOURCE_DEPTH: f64 = 5.0;
const CABLE_DEPTH: f64 = 7.0;
/// The largest angle between the cable and the line, in degrees.
const FEATHERING: f64 = 4.0;
/// The largest noise in a sample, as a share of the shot's largest.
const NOISE: f32 = 0.002;

/// An air gun behind the recorder's filters: causal, in no particular unit, and with a bubble.
fn air_gun(hertz: f64) -> Complex64 {
    let low_cut = Complex64::new(0.0, hertz / 5.0);
    let pulse = (low_cut / (1.0 + low_cut) / Complex64::new(1.0, hertz / 22.0)).powi(2);
    let bubble = 0.2 * Complex64::cis(-TAU * hertz * 0.07) / Complex64::new(1.0, hertz / 15.0);
    let high_cut = (FRAC_PI_2 * ((hertz - 40.0) / 16.0).clamp(0.0, 1.0)).cos().powi(2);
    0.03 * pulse * (1.0 + bubble) * high_cut * Complex64::cis(-TAU * hertz * 0.02)
}

/// Writes pressure as SEG-Y: with the direct wave, both ghosts and the surface multiples, at positions that never repeat.
pub fn record(model: &Model, path: &Path, progress: &dyn Progress) -> Result<()> {
    let mut model = model.clone();
    model.survey.component = Component::Pressure;
    let spacing = model.survey.spacing;
    let writer = SegyWriter::new(Container::Segy, model.survey.nt, model.survey.dt, 0.0, 1e4)?;
    let mut file = NewFile::create(path, true)?;
    file.write(&writer.file_header(&["SYNTHETIC STREAMER SHOTS OF REDATUM DEMO --MARINE".into()], CHANNELS))?;
    let mut random = fastrand::Rng::with_seed(1);
    progress.begin("recording shots", SHOTS as u64, 0);
    for shot in 0..SHOTS {
        let source = [FIRST_SHOT + 2.0 * spacing * shot as f64 + 6.0 * (random.f64() - 0.5), 0.0, SOURCE_DEPTH];
        let (aside, behind) = (FEATHERING.to_radians() * (0.07 * shot as f64).cos()).sin_cos();
        let along = (0..CHANNELS).map(|channel| GAP + spacing * channel as f64);
        let receivers: Vec<Position> =
            along.map(|metres| [source[0] - metres * behind, metres * aside, CABLE_DEPTH]).collect();
        let mut traces = model.traces(source, &receivers, air_gun)?;
        let noise = NOISE * crate::figures::largest(&traces);
        traces.mapv_inplace(|sample| sample + noise * (random.f32() - random.f32()));
        let mut bytes = Vec::new();
        for (channel, (samples, &receiver)) in traces.rows().into_iter().zip(&receivers).enumerate() {
            let trace =
                NewTrace { index: (shot * CHANNELS + channel) as u64, place: [shot, channel], source, receiver };
            writer.trace(&trace, samples.as_slice().expect("standard order"), &mut bytes);
        }
        file.write(&bytes)?;
        progress.advance(1);
        progress.check()?;
    }
    file.finish()
}
