//! Removing surface multiples as an inversion.
//!
//! Under a free surface, wavelet-free data P and the response X without that surface obey P = X − P X. So each
//! gather x of X solves (I − P) x = p, where p is the same gather of P.
//!
//! `cargo run --release --example surface_multiples [HOST:PORT]`

use std::error::Error;

use redatum::ndarray::{Array2, Array3, ArrayView3, s};
use redatum::{Engine, Operator, Solver, SolverSettings, Space, Traces};

const STATIONS: usize = 24;
const NT: usize = 200;
const SPACING: f32 = 10.0;
const DT: f32 = 0.004;

fn main() -> Result<(), Box<dyn Error>> {
    // The one line that tells a cluster from this process.
    let engine = std::env::args().nth(1).map_or_else(|| Ok(Engine::local()), Engine::connect)?;

    let answer = primaries();
    let recorded = with_free_surface(answer.view());
    let stations =
        Array2::from_shape_fn((STATIONS, 2), |(station, axis)| f64::from([SPACING * station as f32, 0.0][axis]));
    let folder = tempfile::tempdir_in(".")?;
    Traces::new(recorded.view(), stations.view(), stations.view(), DT.into())
        .fmax(f64::INFINITY)
        .save_kernel(folder.path())?;
    let kernel = engine.load(folder.path())?;

    let time = Space::time(STATIONS, kernel.fft_length());
    let record = Operator::restrict_samples(time, 0..NT);
    let operator = &record * (Operator::identity(time) - kernel.convolution()) * record.adjoint();
    // Each gather is a column, and all are solved at once.
    let settings = SolverSettings::new(Solver::Gmres).tolerance(1e-5);
    let solution = engine.solve(&operator, &[recorded.clone().into()], settings)?;

    let error = |found: ArrayView3<'_, f32>| ((&found - &answer).pow2().sum() / answer.pow2().sum()).sqrt();
    let (before, after) = (error(recorded.view()), error(solution.fields[0].time().ok_or("not in time")?));
    println!("error against the known primaries: {before:.2} as recorded, {after:.1e} after the inversion");
    engine.release(kernel)?;
    if before > 0.2 && after < 1e-4 { Ok(()) } else { Err("the multiples should be gone".into()) }
}

/// Two reflections with moveout: `[source, receiver, time]`, the same either way round.
fn primaries() -> Array3<f32> {
    Array3::from_shape_fn((STATIONS, STATIONS, NT), |(source, receiver, sample)| {
        let offset = SPACING * source.abs_diff(receiver) as f32;
        let pulse = |path: f32| {
            (-((sample as f32 * DT - path.hypot(offset) / 1500.0) / 0.01).powi(2)).exp() * path / path.hypot(offset)
        };
        0.25 * pulse(220.0) - 0.1 * pulse(520.0)
    })
}

/// P = X − X P, sample by sample in time, with no FFT and no solver.
fn with_free_surface(primaries: ArrayView3<'_, f32>) -> Array3<f32> {
    let mut recorded = primaries.to_owned();
    for (time, lag) in (0..NT).flat_map(|time| (1..=time).map(move |lag| (time, lag))) {
        let bounced = primaries.slice(s![.., .., lag]).dot(&recorded.slice(s![.., .., time - lag]));
        recorded.slice_mut(s![.., .., time]).scaled_add(-SPACING * DT, &bounced);
    }
    recorded
}
