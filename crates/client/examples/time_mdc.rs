//! Times an MDC on a cluster, for `bench/run cluster`: `time_mdc HOST:PORT KERNEL COLUMNS CGLS_ITERATIONS`.

use std::error::Error;
use std::time::Instant;

use redatum::ndarray::Array3;
use redatum::{Engine, Solver, SolverSettings};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, scheduler, kernel, columns, iterations]: [String; 5] =
        Vec::from_iter(std::env::args()).try_into().map_err(|_| "four arguments")?;
    let engine = Engine::connect(scheduler)?;
    let kernel = engine.load(kernel)?;
    let shape = (columns.parse()?, kernel.receivers().nrows(), kernel.fft_length());
    let field =
        [Array3::from_shape_fn(shape, |(column, trace, time)| ((column + 7 * trace + time * time) % 11) as f32 - 5.0)
            .into()];
    let seconds = |operator| -> redatum::Result<f64> {
        let once = |_| {
            let start = Instant::now();
            engine.apply(&operator, &field).map(|_| start.elapsed().as_secs_f64())
        };
        (0..2).map(once).try_fold(f64::MAX, |best, seconds| Ok(best.min(seconds?)))
    };
    let (forward, adjoint) = (seconds(kernel.convolution())?, seconds(kernel.convolution().adjoint())?);
    let (mut cgls, mut residual) = (0.0, 0.0);
    if let iterations @ 1.. = iterations.parse()? {
        let start = Instant::now();
        let solution =
            engine.solve(&kernel.convolution(), &field, SolverSettings::new(Solver::Cgls).iterations(iterations))?;
        (cgls, residual) = (start.elapsed().as_secs_f64(), solution.reports[0].residual());
    }
    println!(r#"{{"forward": {forward}, "adjoint": {adjoint}, "cgls": {cgls}, "residual": {residual}}}"#);
    Ok(())
}
