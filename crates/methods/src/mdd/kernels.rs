//! Down- and up-going fields that are both kernels, as `separate` makes them.

use std::path::PathBuf;

use ndarray::Array3;
use redatum_error::{Result, ensure, warn};
use redatum_job::{Answer, Finished, Given, Inputs};
use redatum_seismic::geometry::{middle, nearest_in_plan};
use redatum_seismic::separation::ensure_alike;
use redatum_store::kernel::KernelStore;
use redatum_store::{Kind, Store};
use serde_json::json;

use super::settings::MddFiles;

/// An earth returns no more energy than it gets. This allows for noise, and for a direct wave that was muted.
const MOST_RETURNED: f64 = 1.5;
/// Exact fields leave a residual of about 0.03. Above this one, more than a tenth of the energy is unexplained.
const LARGEST_NORMAL: f64 = 0.33;

/// Takes the kernels `down` and `up`, if both settings give one, and returns whether they do.
pub(super) fn take(files: &MddFiles, inputs: &mut Inputs<'_>) -> Result<bool> {
    let own = &files.own;
    // The path of a value in memory only stands in for it, and a store may happen to lie there.
    let [is_down_stored, is_up_stored] = [("down", &own.down), ("up", &own.up)].map(|(name, paths)| {
        let is_kernel = |path: &PathBuf| Store::open(path).is_ok_and(|store| store.kind() == Kind::Kernel);
        !inputs.context.given.contains_key(name) && matches!(&paths[..], [path] if is_kernel(path))
    });
    let is_given = |name: &str| matches!(inputs.context.given.get(name), Some(Given::Kernel(_)));
    let is_up_a_kernel = is_given("up") || is_up_stored;
    if !is_up_a_kernel && !is_down_stored {
        return Ok(false);
    }
    ensure!(
        is_up_a_kernel && (is_given("down") || is_down_stored),
        "only `{}` is a kernel's store. Give kernels as both `down` and `up`, or traces as both",
        if is_up_a_kernel { "up" } else { "down" }
    );
    let idle = [
        ("fft_length", files.fft_length.is_some()),
        ("weights", files.weights.is_some()),
        ("kernels", files.kernels.is_some()),
        ("dt", own.dt.is_some()),
        ("points", own.points.is_some()),
        ("stations", own.stations.is_some()),
        ("axes", own.axes.is_some()),
        ("precision` or `compress", files.compressing.compression()?.is_tiled()),
        ("through`, `slowest` or `max_offset", files.projecting.is_set()),
    ];
    for (name, is_set) in idle {
        ensure!(
            !is_set,
            "`down` and `up` are kernels, which have their own stations, axes and precision; leave out `{name}`"
        );
    }
    let down = inputs.kernel("down", &own.down[0], files.fmax)?;
    let up = inputs.kernel("up", &own.up[0], files.fmax)?;
    ensure_alike([("`down`", &down), ("`up`", &up)])?;
    if is_down_stored && is_up_stored {
        ensure_passive([KernelStore::open(&own.down[0])?, KernelStore::open(&own.up[0])?], down.sampling.frequencies)?;
    }
    Ok(true)
}

/// Refuses a `[down, up]` in which more comes up than goes down, in the lowest frequencies of the middle source.
fn ensure_passive(stores: [KernelStore; 2], frequencies: usize) -> Result<()> {
    ensure!(stores[0].id() != stores[1].id(), "`down` and `up` are the same kernel; give the two that `separate` made");
    let survey = stores[0].survey();
    let source = nearest_in_plan(&survey.sources, middle(&survey.receivers));
    let energy = |store: &KernelStore| {
        let weights = &store.survey().weights;
        let mut row = Array3::zeros((frequencies, 1, weights.len()));
        store.read_rows(&[source], 0..frequencies, row.view_mut())?;
        let live = row.indexed_iter().filter(|((.., receiver), _)| weights[*receiver] > 0.0);
        Result::Ok(live.map(|((.., receiver), value)| f64::from(value.norm()).powi(2) / weights[receiver]).sum::<f64>())
    };
    let down = energy(&stores[0])?;
    let up = energy(&stores[1])?;
    ensure!(
        up <= MOST_RETURNED * down,
        "`up` has {:.1} times the energy of `down` for source {source}, but no earth returns more than it gets. Check that \
         they are not swapped, and that they have one scale",
        up / down
    );
    Ok(())
}

/// Says whether the residuals are normal.
pub(super) fn tell_of_fit(finished: &Finished<'_>, answer: &mut Answer) {
    // A receiver that recorded nothing takes no iteration.
    let solved = finished.endings.iter().filter(|ending| ending.iterations > 0);
    let squares: Vec<_> = solved.map(|ending| f64::from(ending.residual).powi(2)).collect();
    let residual = if squares.is_empty() { 1.0 } else { (squares.iter().sum::<f64>() / squares.len() as f64).sqrt() };
    let is_normal = residual <= LARGEST_NORMAL;
    answer.json["residual_is_normal"] = json!(is_normal);
    answer.json["typical_residual"] = json!(residual);
    answer.json["largest_normal_residual"] = json!(LARGEST_NORMAL);
    let verdict = if is_normal { "normal" } else { "not normal; see the warning" };
    answer.text += &format!("\nThe typical residual of {residual:.3} is {verdict}");
    if !is_normal {
        warn!(
            "the residual of {residual:.3} is not normal: good kernels leave at most {LARGEST_NORMAL}. `down` explains too \
             little of `up`, so do not trust r. Likely causes are noise, aliased receivers, sources far beyond the \
             receivers, kernels that are swapped or do not belong together, and too few iterations"
        );
    }
}
