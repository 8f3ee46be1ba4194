//! Times the dense product of 40 columns with each instruction set of this processor, and prints GFLOP/s as JSON.

use std::time::Instant;

use ndarray::{Array2, Array3};
use num_complex::Complex32;
use redatum_error::Result;
use redatum_kernel::{Columns, Isa, Pass, Shape, Slices};

/// The slices of Sub8, and enough of them to overflow any cache.
const SHAPE: Shape = Shape { frequencies: 100, sources: 1226, receivers: 1226 };
const COLUMNS: usize = 40;
const ROUNDS: usize = 4;

fn main() -> Result<()> {
    let mut slices = Slices::zeros(SHAPE)?;
    let rows = Array2::from_elem((SHAPE.sources, SHAPE.receivers), Complex32::ONE);
    slices.iter_mut().for_each(|mut slice| slice.set_rows(0, rows.view()));
    let input = Array3::from_elem((SHAPE.frequencies, COLUMNS, SHAPE.receivers), Complex32::ONE);
    let mut output = input.clone();

    let mut seconds = |isa: Isa, adjoint: bool| {
        let (used, unused) =
            (Columns { input: input.view(), output: output.view_mut() }, Columns::none(SHAPE.frequencies));
        let (forward, transposed) = if adjoint { (unused, used) } else { (used, unused) };
        let start = Instant::now();
        slices.multiply_with(isa, Pass { forward, transposed });
        start.elapsed().as_secs_f64()
    };
    // A complex multiply-add counts as 8 operations, and an entry has 8 bytes.
    let work = SHAPE.bytes() as f64 * COLUMNS as f64 / 1e9;
    let entry = |isa: Isa| {
        let [forward, adjoint] =
            [false, true].map(|adjoint| (0..ROUNDS).map(|_| work / seconds(isa, adjoint)).fold(0.0, f64::max));
        format!(r#""{isa}": {{"forward": {forward}, "adjoint": {adjoint}}}"#)
    };
    let entries: Vec<_> = Isa::available().filter(|&isa| isa != Isa::PLAIN).map(entry).collect();
    println!("{{{}}}", entries.join(", "));
    Ok(())
}
