//! Compressed slices against the matrices that they were made from.

use std::sync::Arc;

use ndarray::{Array2, Axis};
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_kernel::{Columns, Isa, Pass, Precision, Slices, Strip, Tile, TiledSlice, Tiling};

fn noise(shape: (usize, usize), rng: &mut fastrand::Rng) -> Array2<Complex32> {
    Array2::from_shape_simple_fn(shape, || Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5))
}

/// A wave between two lines of stations, whose tiles are of low rank.
fn wave(shape: (usize, usize)) -> Array2<Complex32> {
    Array2::from_shape_fn(shape, |(source, receiver)| {
        let distance = (source as f32 - receiver as f32).hypot(200.0);
        Complex32::cis(0.3 * distance) * 200.0 / distance
    })
}

fn norm(values: &Array2<Complex32>) -> f64 {
    values.iter().map(|value| f64::from(value.re).powi(2) + f64::from(value.im).powi(2)).sum::<f64>().sqrt()
}

/// With the sources in reverse order, and the receivers rotated.
fn compress(matrix: &Array2<Complex32>, precision: Precision, tolerance: Option<f64>) -> (Slices, Vec<Strip>) {
    let [sources, receivers] = [matrix.nrows() as u32, matrix.ncols() as u32];
    let orders = [(0..sources).rev().collect(), (0..receivers).map(|receiver| (receiver + 7) % receivers).collect()];
    let tiling = Arc::new(Tiling::new(orders, precision).unwrap());
    let rows = |block: &[u32]| matrix.select(Axis(0), &Vec::from_iter(block.iter().map(|&source| source as usize)));
    let strips: Vec<_> = tiling.blocks(0).map(|block| tiling.compress(rows(block).view(), tolerance)).collect();
    let tiles: Vec<_> = strips.iter().flat_map(|strip| strip.tiles.clone()).collect();
    let mut slice = TiledSlice::zeros(tiling.clone(), &tiles).unwrap();
    (0..).zip(&strips).for_each(|(row, strip)| slice.set_strip(row, strip.vectors.chunks(tiling.vector_bytes())));
    (Slices::tiled(vec![slice]), strips)
}

fn multiply(slices: &Slices, isa: Isa, transposed: bool, input: &Array2<Complex32>) -> Array2<Complex32> {
    let traces = if transposed { slices.shape().receivers } else { slices.shape().sources };
    let mut output = Array2::from_elem((input.nrows(), traces), Complex32::new(f32::NAN, 0.0));
    let used = Columns { input: input.view().insert_axis(Axis(0)), output: output.view_mut().insert_axis(Axis(0)) };
    let (forward, transposed) = if transposed { (Columns::none(1), used) } else { (used, Columns::none(1)) };
    slices.multiply_with(isa, Pass { forward, transposed });
    output
}

fn tiles(strips: &[Strip]) -> Vec<Tile> {
    strips.iter().flat_map(|strip| strip.tiles.clone()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn the_error_is_as_recorded_and_within_the_tolerance_and_all_paths_agree(
        shape in prop::array::uniform2(prop_oneof![1..40usize, 250..330usize]),
        (precision, tolerance) in prop::sample::select(vec![
            (Precision::F16, None),
            (Precision::F16, Some(5e-4)),
            (Precision::F16, Some(0.01)),
            (Precision::F32, Some(1e-5)),
            (Precision::F32, Some(0.3)),
        ]),
        noisy in prop::sample::select(vec![0.0, 0.02, 1.0]),
        scale in prop::sample::select(vec![1e-25, 1.0, 1e25]),
        columns in 1..11usize,
        seed: u64,
    ) {
        let (mut rng, shape) = (fastrand::Rng::with_seed(seed), (shape[0], shape[1]));
        let mut matrix = wave(shape) * scale;
        // Only part of it, so that dense and factored tiles meet.
        let part = shape.1.min(60);
        matrix.slice_mut(ndarray::s![.., ..part]).scaled_add((noisy * scale).into(), &noise((shape.0, part), &mut rng));
        let (slices, strips) = compress(&matrix, precision, tolerance);
        let kept = multiply(&slices, Isa::best(), true, &Array2::eye(shape.0));
        let error = norm(&(&kept - &matrix)) / norm(&matrix);
        let recorded = strips.iter().map(|strip| strip.error_energy).sum::<f64>().sqrt() / norm(&matrix);
        prop_assert!(recorded <= tolerance.unwrap_or(5e-4) && (error - recorded).abs() < 1e-6, "{error}, {recorded}");
        for (transposed, matrix) in [(false, kept.t()), (true, kept.view())] {
            let input = noise((columns, matrix.nrows()), &mut rng);
            let wanted = input.dot(&matrix);
            for isa in Isa::available() {
                let found = multiply(&slices, isa, transposed, &input);
                prop_assert!(norm(&(found - &wanted)) < 5e-6 * norm(&wanted), "{isa}, transposed: {transposed}");
            }
        }
    }
}

#[test]
fn ranks_are_found_noise_stays_dense_and_zeros_take_nothing() {
    let mut rng = fastrand::Rng::with_seed(3);
    let ranks = |matrix: &Array2<_>| {
        Vec::from_iter(tiles(&compress(matrix, Precision::F16, Some(0.01)).1).iter().map(|tile| tile.rank))
    };
    assert_eq!(ranks(&noise((256, 11), &mut rng).dot(&noise((11, 512), &mut rng))), [Some(11); 2]);
    assert_eq!(ranks(&noise((256, 256), &mut rng)), [None]);
    assert_eq!(ranks(&Array2::zeros((300, 200))), [Some(0); 2]);
}

#[test]
fn threads_do_not_change_a_bit() {
    let (slices, input) = (compress(&wave((600, 530)), Precision::F16, Some(0.01)).0, wave((3, 530)));
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| multiply(&slices, Isa::best(), false, &input))
    };
    assert_eq!(on(1), on(7));
}
