//! Projected slices against the matrices that they were made from.

use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array2, Axis, s};
use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_kernel::{
    Basis, Block, Columns, Cores, Frame, Isa, Link, Neighbour, Pass, Precision, ProjectedSlice, Slices, Tile,
};

const WAVENUMBER: f64 = TAU / 90.0;

fn noise(shape: (usize, usize), rng: &mut fastrand::Rng) -> Array2<Complex32> {
    Array2::from_shape_simple_fn(shape, || Complex32::new(rng.f32() - 0.5, rng.f32() - 0.5))
}

fn energy(values: &Array2<Complex32>) -> f64 {
    values.iter().map(|value| f64::from(value.re).powi(2) + f64::from(value.im).powi(2)).sum()
}

/// Stations on rough ground, eleven to a row, and their uneven weights.
fn stations(count: usize, rng: &mut fastrand::Rng) -> (Vec<[f64; 3]>, Vec<f32>) {
    let place =
        |index: usize| [(index / 11) as f64 * 9.0 + 3.0 * rng.f64(), (index % 11) as f64 * 9.0, 2.0 * rng.f64()];
    ((0..count).map(place).collect(), (0..count).map(|index| 1.0 + (index % 3) as f32).collect())
}

/// A reflection from a mirror at 150 m, which is symmetric.
fn reflection(stations: &[[f64; 3]]) -> Array2<Complex32> {
    Array2::from_shape_fn((stations.len(), stations.len()), |(source, receiver)| {
        let [a, b] = [stations[source], stations[receiver]];
        let path = (a[0] - b[0]).hypot(a[1] - b[1]).hypot(300.0 - a[2] - b[2]);
        Complex32::from_polar((300.0 / path) as f32, (-WAVENUMBER * path) as f32)
    })
}

fn multiply(slices: &Slices, isa: Isa, transposed: bool, input: &Array2<Complex32>) -> Array2<Complex32> {
    let mut output = Array2::from_elem(input.dim(), Complex32::new(f32::NAN, 0.0));
    let used = Columns { input: input.view().insert_axis(Axis(0)), output: output.view_mut().insert_axis(Axis(0)) };
    let (forward, transposed) = if transposed { (Columns::none(1), used) } else { (used, Columns::none(1)) };
    slices.multiply_with(isa, Pass { forward, transposed });
    output
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn what_is_lost_is_as_recorded_and_all_paths_are_exact_transposes(
        count in prop_oneof![1..30usize, 150..280usize],
        (precision, tolerance) in prop::sample::select(vec![
            (Precision::F32, None),
            (Precision::F16, Some(0.01)),
            (Precision::F32, Some(1e-4)),
        ]),
        has_bases: bool,
        is_reciprocal: bool,
        noisy in prop::sample::select(vec![0.0, 0.3]),
        scale in prop::sample::select(vec![1e-25, 1.0, 1e25]),
        columns in prop_oneof![1..5usize, 5..75usize],
        seed: u64,
    ) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (stations, weights) = stations(count, &mut rng);
        let noise_part = noise((count, count), &mut rng) * noisy;
        let mirrored = if is_reciprocal { noise_part.t().to_owned() } else { Array2::zeros((count, count)) };
        let unweighted = (reflection(&stations) + noise_part + mirrored) * scale;
        let matrix = &unweighted * &ndarray::aview1(&weights);

        let block = |first: usize| {
            let own = first..count.min(first + 121);
            let basis = if has_bases { Basis::of_waves(&stations[own.clone()], WAVENUMBER, 1e-5) } else { Basis::identity(own.len()) };
            Block { places: own.clone().map(|at| at as u32).collect(), weights: weights[own].into(), basis: Arc::new(basis) }
        };
        let blocks: Vec<_> = (0..count).step_by(121).map(block).collect();
        let mut links = Vec::new();
        let mut bytes = Vec::new();
        let [mut error, mut too_slow] = [0.0; 2];
        for (row, own) in blocks.iter().enumerate() {
            let neighbours = blocks.iter().enumerate().map(|(column, block)| Neighbour {
                basis: &block.basis,
                places: &block.places,
                weights: &block.weights,
                kept: None,
                copies: if is_reciprocal { u8::from(column >= row) + u8::from(column > row) } else { 1 },
            });
            let rows = matrix.slice(s![121 * row..121 * row + own.places.len(), ..]);
            let cores = Cores::new(rows, &own.basis, &Vec::from_iter(neighbours), None);
            let strip = cores.compress(precision, tolerance.map(|share: f64| share * share * cores.energy));
            error += strip.error_energy;
            too_slow += cores.too_slow;
            let tiles = strip.tiles.into_iter().enumerate().filter(|(_, tile)| tile.rank != Tile::EMPTY.rank);
            links.extend(tiles.map(|(column, tile)| Link { blocks: [row, column], tile }));
            bytes.extend(strip.vectors);
        }
        let frame = Frame { blocks: [blocks.clone(), blocks], stations: [count; 2], precision, is_reciprocal };
        let mut slice = ProjectedSlice::zeros(frame.into(), links).unwrap();
        slice.values_mut().copy_from_slice(&bytes);
        let slices = Slices::projected(vec![slice]);

        let kept = multiply(&slices, Isa::best(), true, &Array2::eye(count));
        let whole = energy(&unweighted);
        let lost = energy(&(&kept / &ndarray::aview1(&weights) - &unweighted));
        prop_assert!(error <= tolerance.unwrap_or(1e-6_f64).powi(2) * whole);
        prop_assert!((lost - error - too_slow).abs() < 2e-6 * whole, "{lost}, {error}, {too_slow} of {whole}");
        prop_assert!(noisy > 0.0 || too_slow < 1e-4 * whole, "{}", too_slow / whole);
        for (transposed, matrix) in [(false, kept.t()), (true, kept.view())] {
            let input = noise((columns, count), &mut rng);
            let wanted = input.dot(&matrix);
            for isa in Isa::available() {
                let found = multiply(&slices, isa, transposed, &input);
                prop_assert!(energy(&(found - &wanted)) < 1e-10 * energy(&wanted), "{isa}, transposed: {transposed}");
            }
        }
    }
}

#[test]
fn a_basis_grows_with_the_wavenumber_until_it_keeps_the_stations() {
    let (stations, _) = stations(256, &mut fastrand::Rng::with_seed(1));
    let ranks = [0.0, 1.0, 2.0, 8.0].map(|factor| Basis::of_waves(&stations, factor * WAVENUMBER, 1e-5).rank());
    assert!(ranks[0] == 8 && ranks.is_sorted() && ranks[1] < 80 && ranks[3] == 256, "{ranks:?}");
}
