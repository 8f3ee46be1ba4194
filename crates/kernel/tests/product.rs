//! Every instruction set against the plain twin, and the twin against the definition.

use ndarray::{Array3, Axis};
use num_complex::{Complex32, Complex64};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_kernel::{Columns, Isa, Pass, Shape, Slices};

fn random(shape: (usize, usize, usize), rng: &mut fastrand::Rng) -> Array3<Complex32> {
    Array3::from_shape_simple_fn(shape, || Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5))
}

fn slices_of(kernel: &Array3<Complex32>, rows_at_a_time: usize, isa: Isa) -> Slices {
    let (frequencies, sources, receivers) = kernel.dim();
    let mut slices = Slices::zeros(Shape { frequencies, sources, receivers }).unwrap();
    slices.iter_mut().zip(kernel.outer_iter()).for_each(|(mut slice, matrix)| {
        for (block, rows) in matrix.axis_chunks_iter(Axis(0), rows_at_a_time).enumerate() {
            slice.set_rows_with(isa, block * rows_at_a_time, rows);
        }
    });
    slices
}

fn multiply(slices: &Slices, isa: Isa, inputs: &[Array3<Complex32>; 2]) -> [Array3<Complex32>; 2] {
    let Shape { frequencies, sources, receivers } = slices.shape();
    let mut outputs = [(&inputs[0], sources), (&inputs[1], receivers)]
        .map(|(input, traces)| Array3::from_elem((frequencies, input.dim().1, traces), Complex32::new(f32::NAN, 0.0)));
    let [forward, transposed] = outputs.each_mut().map(|output| output.view_mut());
    let forward = Columns { input: inputs[0].view(), output: forward };
    slices.multiply_with(isa, Pass { forward, transposed: Columns { input: inputs[1].view(), output: transposed } });
    outputs
}

fn by_definition(kernel: &Array3<Complex32>, input: &Array3<Complex32>) -> Array3<Complex32> {
    let wide = |value: Complex32| Complex64::new(value.re.into(), value.im.into());
    Array3::from_shape_fn((kernel.dim().0, input.dim().1, kernel.dim().1), |(frequency, column, row)| {
        let terms =
            (0..kernel.dim().2).map(|k| wide(kernel[[frequency, row, k]]) * wide(input[[frequency, column, k]]));
        let sum: Complex64 = terms.sum();
        Complex32::new(sum.re as f32, sum.im as f32)
    })
}

fn close(found: &Array3<Complex32>, wanted: &Array3<Complex32>, terms: usize) -> bool {
    // Each of the additions rounds a partial sum of about √terms / 6, and their errors add at random.
    let limit = 2.0 * f32::EPSILON * (terms as f32 + 2.0);
    found.iter().zip(wanted).all(|(found, wanted)| (found - wanted).norm() <= limit)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 120, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn all_paths_agree_with_the_definition(
        frequencies in 1..4usize,
        sources in prop_oneof![1..40usize, 120..300usize],
        receivers in prop_oneof![1..40usize, 120..300usize],
        columns in prop::array::uniform2(prop_oneof![0..4usize, 4..24usize]),
        rows_at_a_time in 1..150usize,
        seed: u64,
    ) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let kernel = random((frequencies, sources, receivers), &mut rng);
        let inputs = [(columns[0], receivers), (columns[1], sources)]
            .map(|(columns, traces)| random((frequencies, columns, traces), &mut rng));
        let slices = slices_of(&kernel, rows_at_a_time, Isa::PLAIN);
        let plain = multiply(&slices, Isa::PLAIN, &inputs);
        prop_assert!(close(&plain[0], &by_definition(&kernel, &inputs[0]), receivers));
        prop_assert!(close(&plain[1], &by_definition(&kernel.clone().permuted_axes([0, 2, 1]), &inputs[1]), sources));
        for isa in Isa::available() {
            let found = multiply(&slices_of(&kernel, rows_at_a_time, isa), isa, &inputs);
            prop_assert!(close(&found[0], &plain[0], receivers), "forward on {isa}");
            prop_assert!(close(&found[1], &plain[1], sources), "transposed on {isa}");
        }
    }
}

#[test]
fn threads_do_not_change_a_bit() {
    let mut rng = fastrand::Rng::with_seed(2);
    let slices = slices_of(&random((2, 333, 290), &mut rng), 333, Isa::best());
    for columns in [1, 7] {
        let inputs = [290, 333].map(|traces| random((2, columns, traces), &mut rng));
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| multiply(&slices, Isa::best(), &inputs))
        };
        assert_eq!(on(1), on(7));
    }
}

#[test]
fn the_bandwidth_probe_reads_every_entry() {
    let slices = slices_of(&Array3::from_elem((3, 45, 37), Complex32::new(1.0, 2.0)), 45, Isa::best());
    for isa in Isa::available() {
        for streams in [1, 3, 8] {
            assert_eq!(slices.read_through(isa, streams), (3 * 45 * 37 * 3) as f32);
        }
    }
}

#[test]
fn an_impossible_size_is_an_error() {
    let error = Slices::zeros(Shape { frequencies: 1 << 30, sources: 1 << 30, receivers: 1 << 30 }).unwrap_err();
    assert_eq!(error.kind(), redatum_error::ErrorKind::Resources);
}

#[test]
#[cfg(target_arch = "aarch64")]
fn arm_takes_the_neon_path() {
    assert_eq!(Isa::best().to_string(), "NEON");
}
