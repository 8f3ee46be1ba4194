//! A 2D line with two reflections, through any wavelet.

use std::f64::consts::PI;

use ndarray::{Array2, Array3};
use num_complex::Complex32;
use redatum_store::kernel::KernelStore;

use crate::workspace::Workspace;

pub const COUNT: usize = 21;
pub const SPACING: f64 = 30.0;
pub const DT: f64 = 0.004;
pub const VELOCITY: f64 = 2400.0;
pub const ARRAY: &str = "--dt 0.004 --sources line.csv --receivers line.csv --fmax 60";

/// With a peak frequency of 20 Hz.
pub fn ricker(time: f64) -> f64 {
    let square = (PI * 20.0 * time).powi(2);
    (1.0 - 2.0 * square) * (-square).exp()
}

/// `[source, receiver, time]`, with a direct wave that is this strong at the source.
pub fn shots(wavelet: impl Fn(f64) -> f64, direct: f64) -> Array3<f32> {
    Array3::from_shape_fn((COUNT, COUNT, 200), |(source, receiver, sample)| {
        let offset = SPACING * source.abs_diff(receiver) as f64;
        let event = |depth: f64| wavelet(sample as f64 * DT - offset.hypot(2.0 * depth) / VELOCITY);
        (1e-3 * (event(250.0) - 0.6 * event(450.0) + direct * event(0.0) / (1.0 + offset / SPACING).sqrt())) as f32
    })
}

/// The station with each index, as a table.
pub fn table(station: impl Fn(f64) -> [f64; 3]) -> String {
    let rows = (0..COUNT).map(|index| station(index as f64)).map(|[x, y, z]| format!("{x},{y},{z}\n"));
    rows.fold("x,y,z\n".into(), |table, row| table + &row)
}

/// With `line.csv` along x, and `shots.npy` through the Ricker wavelet.
pub fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("line.csv", table(|index| [SPACING * index, 0.0, 0.0]));
    workspace.save("shots.npy", shots(ricker, 0.0).view());
    workspace
}

/// Prepares the store `kernel` anew, and returns the warnings.
pub fn prepare(workspace: &Workspace, words: &str) -> String {
    workspace.warnings(&format!("prepare {words} --out kernel --overwrite"))
}

/// `[frequency, receiver]` of the first source of the store `kernel`. The frequencies are 0.625 Hz apart.
pub fn first_row(workspace: &Workspace) -> Array2<Complex32> {
    let store = KernelStore::open(&workspace.path("kernel")).unwrap();
    let shape = store.survey().shape();
    let mut rows = Array3::zeros((shape.frequencies, 1, shape.receivers));
    store.read_rows(&[0], 0..shape.frequencies, rows.view_mut()).unwrap();
    rows.remove_axis(ndarray::Axis(1))
}

pub fn assert_has(message: &str, words: &[&str]) {
    assert!(words.iter().all(|word| message.contains(word)), "{words:?} are not all in {message:?}");
}
