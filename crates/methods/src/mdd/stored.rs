//! The kernel that `mdd` builds from a field, and keeps in a store for later runs.

use std::path::Path;
use std::sync::Arc;

use redatum_error::{Result, bad_input, ensure};
use redatum_job::build::Rows;
use redatum_job::input::Request;
use redatum_job::{Inputs, Kernel, KernelValues, Recipe};
use redatum_storage::{absolute, is_lent};
use redatum_store::digest;
use redatum_store::kernel::KernelStore;
use serde_json::json;

use super::fields::{Band, Fields, Sample, label_of};
use super::settings::MddFiles;
use crate::kernels::read_weights;

/// A kernel that is ready to be built.
pub(super) struct Down {
    pub rows: Box<dyn Rows>,
    /// Set if workers can build it.
    pub recipe: Option<Box<Recipe>>,
    /// Of its store.
    pub name: String,
    /// What an error says that the job was doing.
    pub task: &'static str,
}

/// Takes G⁺ as the kernel `down` and g⁻ as the gathers `up`. Returns whether an earlier run has stored G⁺, and leaves a
/// `sample` of it if there is one.
pub(super) fn take_fields(files: &MddFiles, sample: &mut Option<Sample>, inputs: &mut Inputs<'_>) -> Result<bool> {
    let progress = inputs.context.progress;
    let memory = inputs.target.memory();
    let compression = files.compressing.compression()?;
    if inputs.take_given_kernel("down") {
        let shapes_kernel = files.fmax.is_some() || files.fft_length.is_some() || files.weights.is_some();
        ensure!(
            !shapes_kernel && !compression.is_tiled() && !files.projecting.is_set(),
            "a kernel that is given as `down` has its own band, weights and precision"
        );
        let up = inputs.context.gathers("up").ok_or_else(|| bad_input!("a kernel as `down` needs an array as `up`"))?;
        if inputs.target.out.is_some() {
            inputs.identify("up", label_of(&*up, progress)?);
        }
        inputs.add_gathers("up", up, None);
        return Ok(false);
    }
    let own = &files.own;
    let (mut fields, input) = if let Some(greens) = &files.greens {
        (Fields::of_greens(greens, files.single_scattering, memory, progress)?, greens)
    } else {
        let stations = own.stations.as_ref().map(|path| inputs.context.positions("stations", path)).transpose()?;
        let points = own.points.as_ref().map(|path| inputs.context.positions("points", path)).transpose()?;
        let overrides = own.headers.overrides(own.dt);
        let request = Request { axes: own.axes, overrides, tables: [stations, points], ..Request::default() };
        (Fields::of_files([&own.up, &own.down], &request, memory, progress)?, &own.down[0])
    };
    inputs.target.ensure_apart_from(input)?;
    *sample = fields.sample.take();
    let weights = files.weights.as_ref().map(|weights| read_weights(weights, fields.points().len())).transpose()?;
    let (down, up) = fields.split(Band { fmax: files.fmax, fft_length: files.fft_length, weights, compression })?;
    inputs.identify("up", up.label);
    inputs.add_gathers("up", up.gathers, Some(up.input));

    if files.kernels.is_none() && is_lent(input) {
        ensure!(
            inputs.context.workers.is_none() && !compression.is_tiled() && !files.projecting.is_set(),
            "workers and compression need G+ in a store, and the fields are in memory; give a folder as `kernels`"
        );
        let samples = inputs.target.out.as_ref().map(|_| label_of(&*down.input.open()?, progress));
        let fingerprint = json!([samples.transpose()?, down.rows.settings()]).to_string();
        let fingerprint = format!("{:016x}", digest(fingerprint.as_bytes()));
        let survey = Arc::new(down.rows.survey().clone());
        inputs.add_kernel("down", Kernel { survey, values: KernelValues::Rows(Box::new(down.rows), fingerprint) });
        return Ok(false);
    }
    let recipe = Recipe::preparation(&down.rows, down.input).map(Box::new);
    let task = "building G+, which `kernels` may put elsewhere";
    take_down(Down { rows: Box::new(down.rows), recipe, name: down.name, task }, files, input, inputs)
}

/// Takes it as the kernel `down`, in a store beside its `input`. Returns whether an earlier run has written that.
pub(super) fn take_down(down: Down, files: &MddFiles, input: &Path, inputs: &mut Inputs<'_>) -> Result<bool> {
    let Down { rows, recipe, name, task } = down;
    let encoding = files.projecting.encoding(files.compressing.compression()?, &rows.survey().sampling)?;
    let folder = match &files.kernels {
        Some(folder) => folder.clone(),
        None => absolute(input)?.with_added_extension("kernels"),
    };
    let of_cores = encoding.is_projected().then(|| digest(json!(encoding.settings()).to_string().as_bytes()) as u32);
    let path = folder.join(of_cores.map_or(name.clone(), |digest| format!("{name}-{digest:08x}")));
    let mut settings = rows.settings();
    settings.extend(encoding.settings());
    let is_current = |store: &KernelStore| !settings["origin"].is_null() && store.is_whole_with(&settings);
    if let Some(store) = KernelStore::open(&path).ok().filter(is_current) {
        inputs.add_kernel("down", Arc::new(store).into());
        return Ok(true);
    }
    let survey = Arc::new(rows.survey().clone());
    inputs.add_kernel("down", Kernel { survey, values: KernelValues::Derived { rows, recipe, encoding, path, task } });
    Ok(false)
}
