//! The job of `redatum demo`, from Rust: `cargo run --release --example demo`.

use redatum::ndarray::{array, s};
use redatum::{Engine, LayeredModel, Marchenko, Wavelet};

const MODEL: &str = "
velocity = 2400.0
depths = [80.0, 280.0, 640.0, 760.0]
densities = [1000.0, 2600.0, 1000.0, 1600.0, 1000.0]
survey = { nx = 41, ny = 41, spacing = 30.0, nt = 220, dt = 0.004, fmax = 58.0 }
";

fn main() -> redatum::Result<()> {
    let (engine, model) = (Engine::local(), MODEL.parse::<LayeredModel>()?);
    let kernel = engine.synth(&model)?;
    let settings = Marchenko::new(2400.0, Wavelet::Ricker(20.0)).window_offset(0.04).window_taper(3).edge_taper(300.0);
    let greens = engine.marchenko(&kernel, array![[0.0, 0.0, 440.0]].view(), &settings)?;
    let (exact, _) = model.exact_greens([0.0, 0.0, 440.0], 20.0)?;
    let (found, exact) = (greens.g_minus.slice(s![0, 840, ..150]), exact.slice(s![840, ..150]));
    println!("error of g- above the point: {:.2}", ((&found - &exact).pow2().sum() / exact.pow2().sum()).sqrt());
    Ok(())
}
