use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use ndarray::{Array2, ArrayView3, ArrayViewMut3};
use num_complex::Complex32;
use redatum_error::{Result, size};
use redatum_job::Memory;
use redatum_job::build::SMALLER_KERNEL;
use redatum_kernel::{Buffer, Columns, Isa, Pass, Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_seismic::geometry::median;
use redatum_store::Progress;
use redatum_store::kernel::KernelStore;
use serde_json::json;

use super::Answer;

/// 1.2 GB: far larger than any cache, and small enough for a laptop.
const STAND_IN: Shape = Shape { frequencies: 100, sources: 1226, receivers: 1226 };
/// The ways of reading memory, of which the fastest is the bandwidth.
const STREAMS: [usize; 4] = [1, 2, 4, 8];

#[derive(Args)]
pub struct Flags {
    /// A kernel store [default: 1.2 GB of made-up values]
    kernel: Option<PathBuf>,
    /// The numbers of columns to time
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1,2,40")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    columns: Vec<u16>,
    /// Rounds, over which each figure is the median
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    repeats: u16,
}

pub fn run(flags: &Flags, progress: &dyn Progress) -> Result<Answer> {
    let store = flags.kernel.as_deref().map(KernelStore::open).transpose()?;
    let shape = store.as_ref().map_or(STAND_IN, |store| store.survey().shape());
    let widest = flags.columns.iter().copied().max().unwrap_or(1);
    let spectra = shape.frequencies * usize::from(widest) * shape.sources.max(shape.receivers);
    let (bytes, resident) = store
        .as_ref()
        .map_or((shape.bytes(), shape.bytes_in_memory()), |store| (store.bytes(), store.bytes_in_memory()));
    Memory::at_hand(None).ensure(resident + 16 * spectra as u64, "the benchmark", SMALLER_KERNEL)?;

    let entry = 2.0 * store.as_ref().map_or(4, |store| store.precision().bytes()) as f64;
    progress.begin("loading frequencies", shape.frequencies as u64, 0);
    let start = Instant::now();
    let slices =
        store.as_ref().map_or_else(|| made_up(progress), |store| store.load(0..shape.frequencies, progress))?;
    let load = store.map(|_| bytes as f64 / 1e9 / start.elapsed().as_secs_f64());
    let (mut input, mut output) = (Buffer::zeros(spectra)?, Buffer::zeros(spectra)?);
    input.iter_mut().enumerate().for_each(|(index, value)| *value = pattern(index));

    // Every round times everything, so that a slow spell of the machine hits the yardstick and the products alike.
    let cases: Vec<_> =
        flags.columns.iter().flat_map(|&columns| [(usize::from(columns), false), (columns.into(), true)]).collect();
    let mut rounds = Vec::new();
    progress.begin("timing rounds", flags.repeats.into(), 0);
    for _ in 0..flags.repeats {
        let read = STREAMS
            .map(|streams| seconds(|| slices.read_through(Isa::best(), streams)))
            .into_iter()
            .fold(f64::MAX, f64::min);
        let time =
            |&(columns, adjoint): &(usize, bool)| seconds(|| multiply(&slices, columns, adjoint, &input, &mut output));
        rounds.push((resident as f64 / 1e9 / read, cases.iter().map(time).collect::<Vec<_>>()));
        progress.advance(1);
    }

    let (read, threads) = (median(rounds.iter().map(|round| round.0).collect()), rayon::current_num_threads());
    let mut lines = vec![format!("{} kernel, {threads} thread(s), {}", size(bytes), Isa::best())];
    lines.extend(load.map(|load| format!("loading: {load:.1} GB/s")));
    lines.push(format!("reading memory: {read:.1} GB/s\ncolumns  direction  seconds    GB/s  of reading  GFLOP/s"));
    let mut products = Vec::new();
    for (case, (columns, adjoint)) in cases.into_iter().enumerate() {
        let seconds = median(rounds.iter().map(|round| round.1[case]).collect());
        let of_reading = median(rounds.iter().map(|round| bytes as f64 / 1e9 / round.1[case] / round.0).collect());
        let (direction, speed) = (if adjoint { "adjoint" } else { "forward" }, bytes as f64 / 1e9 / seconds);
        // A complex multiply-add counts as 8 operations, for each stored entry.
        let (share, gflops) = (100.0 * of_reading, speed * columns as f64 * 8.0 / entry);
        lines.push(format!("{columns:>7}  {direction:<9}  {seconds:>7.3}  {speed:>6.1}  {share:>9.0}%  {gflops:>7.0}"));
        products.push(json!({"columns": columns, "direction": direction, "seconds": seconds, "gb_per_second": speed, "of_reading": of_reading, "gflops": gflops}));
    }
    let json = json!({
        "bytes": bytes,
        "threads": threads,
        "instructions": Isa::best().to_string(),
        "load_gb_per_second": load,
        "read_gb_per_second": read,
        "products": products,
    });
    Ok(Answer { json, text: lines.join("\n") })
}

/// The adjoint is the transposed product between two conjugations, which the FFT stage does on its way.
fn multiply(slices: &Slices, columns: usize, adjoint: bool, input: &[Complex32], output: &mut [Complex32]) {
    let Shape { frequencies, sources, receivers } = slices.shape();
    let (inputs, outputs) = if adjoint { (sources, receivers) } else { (receivers, sources) };
    let used = Columns {
        input: ArrayView3::from_shape((frequencies, columns, inputs), input).expect("sized for the widest"),
        output: ArrayViewMut3::from_shape((frequencies, columns, outputs), output).expect("sized for the widest"),
    };
    let unused = Columns::none(frequencies);
    slices.multiply(if adjoint {
        Pass { forward: unused, transposed: used }
    } else {
        Pass { forward: used, transposed: unused }
    });
}

fn made_up(progress: &dyn Progress) -> Result<Slices> {
    let mut slices = Slices::zeros(STAND_IN)?;
    let rows = Array2::from_shape_fn((STAND_IN.sources, STAND_IN.receivers), |(source, receiver)| {
        pattern(7 * source + receiver)
    });
    slices.iter_mut().par_for_each(|mut slice| {
        slice.set_rows(0, rows.view());
        progress.advance(1);
    });
    Ok(slices)
}

fn pattern(index: usize) -> Complex32 {
    Complex32::cis((index % 1000) as f32)
}

fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let start = Instant::now();
    black_box(work());
    start.elapsed().as_secs_f64()
}
