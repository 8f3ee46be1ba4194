//! How far each trace of a regularised kernel was borrowed.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure};
use redatum_plot::{Content, Panel};
use redatum_seismic::geometry::{Dimensions, middle, nearest_in_plan, show};
use redatum_store::kernel::KernelStore;

use crate::figures;

const LABEL: &str = "borrowed over (m)";
/// The sources of a line that are drawn, which is more than a panel has pixels for.
const MOST_ROWS: usize = 1000;

/// Every pair of a line. For an area, or if a `gather` is named, the receivers of one source on the map.
pub fn panel(path: &Path, gather: Option<usize>) -> Result<Panel> {
    let kernel = KernelStore::open(path)?;
    let name = path.display();
    let borrowed = |sources: &[usize]| {
        kernel
            .borrowed(sources)?
            .ok_or_else(|| bad_input!("{name} has no record of borrowed traces; only `prepare --onto` writes one"))
    };
    let survey = kernel.survey();
    let count = survey.sources.len();
    if survey.dimensions == Dimensions::Two && gather.is_none() {
        let values = borrowed(&Vec::from_iter((0..count).step_by(count.div_ceil(MOST_ROWS))))?;
        let [x, y] = [survey.receivers.len(), count].map(|count| [-0.5, count as f64 - 0.5]);
        return Ok(Panel {
            title: format!("{name}: grey is empty"),
            x_label: "receiver".into(),
            y_label: "source".into(),
            content: Content::Matrix { x, y, values, label: LABEL.into() },
        });
    }
    let source = gather.unwrap_or_else(|| nearest_in_plan(&survey.sources, middle(&survey.sources)));
    ensure!(source < count, "{name} has no source {source}; they run from 0 to {}", count - 1);
    let distances = borrowed(&[source])?.iter().map(|&metres| metres.into()).collect();
    let title = format!("{name}: source at {}; grey is empty", show(survey.sources[source]));
    Ok(figures::map(title, &survey.receivers, (distances, LABEL.into()), ("source", &survey.sources[source..=source])))
}
