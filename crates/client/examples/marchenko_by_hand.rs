//! Marchenko redatuming written from the operator algebra, and compared with the built-in one.
//!
//! `cargo run --release --example marchenko_by_hand [HOST:PORT]`

use std::error::Error;

use redatum::ndarray::{Array2, Array3, array};
use redatum::{Engine, Field, LayeredModel, Marchenko, Operator, Solver, SolverSettings, Space, Wavelet};

const MODEL: &str = "
velocity = 2400.0
depths = [80.0, 280.0, 640.0]
densities = [1000.0, 2600.0, 1000.0, 1600.0]
survey = { nx = 15, ny = 15, spacing = 30.0, nt = 180, dt = 0.004, fmax = 58.0 }
";

fn main() -> Result<(), Box<dyn Error>> {
    // The one line that tells a cluster from this process.
    let engine = std::env::args().nth(1).map_or_else(|| Ok(Engine::local()), Engine::connect)?;

    let folder = tempfile::tempdir_in(".")?;
    MODEL.parse::<LayeredModel>()?.save_kernel(folder.path())?;
    let kernel = engine.load(folder.path())?;
    let (point, cgls) = (array![[0.0, 0.0, 440.0]], SolverSettings::new(Solver::Cgls).iterations(10));
    let built_in =
        engine.marchenko(&kernel, point.view(), &Marchenko::new(2400.0, Wavelet::Ricker(20.0)).solver(cgls))?;

    let (stations, length) = (kernel.receivers().nrows(), kernel.fft_length());
    let half_widths = Array2::from_shape_fn((1, stations), |(_, station)| {
        let traveltime = (&kernel.receivers().row(station) - &point.row(0)).pow2().sum().sqrt() / 2400.0;
        ((traveltime - 0.045) / kernel.dt()).round_ties_even() as usize
    });
    let time = Space::time(stations, length);
    let (r, r_star, theta) = (kernel.convolution(), kernel.correlation(), Operator::window(half_widths, length, 10));
    let (identity, zero) = (Operator::identity(time), Operator::zero(time, time));
    let record = Operator::restrict_samples(time, 0..kernel.nt());
    let single_scattering = &r * Operator::time_reversal(time) * record.adjoint();

    let both = Operator::blocks([[theta.clone(), zero.clone()], [zero, theta.clone()]]);
    let coupled = Operator::blocks([[identity.clone(), -(&theta * &r)], [-(&theta * r_star), identity.clone()]]) * both;
    println!("dot test: {:.1e}", engine.dot_test(&coupled, 1)?);

    let direct = Field::from(built_in.direct);
    let mut data = engine.apply(&(&theta * &single_scattering), std::slice::from_ref(&direct))?;
    data.push(Array3::<f32>::zeros((1, stations, length)).into());
    let watch =
        |iteration: redatum::Iteration| println!("iteration {}: residual {:.4}", iteration.number, iteration.residual);
    let mut fields = engine.solve_watching(&coupled, &data, cgls, watch)?.fields;

    fields.push(direct);
    let upgoing = record * (identity - &theta) * Operator::blocks([[-&theta, r * &theta, single_scattering]]);
    let g_minus = engine.apply(&upgoing, &fields)?;
    let difference = &g_minus[0].time().ok_or("not in time")? - &built_in.g_minus;
    let difference = (difference.pow2().sum() / built_in.g_minus.pow2().sum()).sqrt();
    println!("g- differs from the built-in one by {difference:.1e}");
    engine.release(kernel)?;
    if difference < 1e-4 { Ok(()) } else { Err("they should agree".into()) }
}
