//! The wavelet that `srme` estimated.

use std::path::Path;

use redatum_error::{Result, bad_input};
use redatum_plot::{Content, Curve, Panel};
use redatum_store::kernel::KernelStore;

use crate::figures;

/// The wavelet is drawn from the first to the last sample above this share of its largest.
const VISIBLE: f32 = 0.01;

pub fn panel(path: &Path) -> Result<Panel> {
    let name = path.display();
    let samples = KernelStore::open(path)?.wavelet()?;
    let samples =
        samples.ok_or_else(|| bad_input!("{name} holds no wavelet; only `srme` with no --wavelet stores one"))?;
    let least = VISIBLE * figures::largest(samples.iter().map(|(_, value)| value));
    let is_visible = |(_, value): &(f64, f32)| value.abs() >= least;
    let first = samples.iter().position(is_visible).unwrap_or(0);
    let end = samples.iter().rposition(is_visible).map_or(0, |last| last + 1);
    let (x, y) = samples[first..end].iter().map(|&(time, value)| (time, f64::from(value))).unzip();
    let content = Content::Curves { curves: vec![Curve { label: String::new(), x, y }], logarithmic: false };
    let title = "The estimated wavelet, at the data's scale".into();
    Ok(Panel { title, x_label: "time (s)".into(), y_label: "amplitude".into(), content })
}
