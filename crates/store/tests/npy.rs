//! Arrays as NumPy and MATLAB save them.

use ndarray::{Array3, Axis};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_store::SavedArray;
use redatum_store::table::read_positions;
use tempfile::NamedTempFile;

fn save(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> NamedTempFile {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    let file = NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat(),
    )
    .unwrap();
    file
}

fn encode(descr: &str, value: f32) -> Vec<u8> {
    let mut bytes = match &descr[1..] {
        "f2" => half::f16::from_f32(value).to_le_bytes().to_vec(),
        "f4" => value.to_le_bytes().to_vec(),
        "f8" => f64::from(value).to_le_bytes().to_vec(),
        _ => (value as i16).to_le_bytes().to_vec(),
    };
    if descr.starts_with('>') {
        bytes.reverse();
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_order_type_and_axes_give_the_same_gathers(
        shape in prop_oneof![9 => [1..9usize, 1..9usize, 1..9usize], 1 => [5..7usize, 90..99usize, 400..800usize]],
        axes in Just(vec![0, 1, 2]).prop_shuffle(),
        descr in prop::sample::select(vec!["<f2", "<f4", ">f4", "<f8", ">f8", ">i2"]),
        fortran: bool,
        keep_every in 1..4usize,
        first in 0..9usize,
    ) {
        let saved = Array3::from_shape_fn(shape, |(a, b, c)| ((a * 131 + b * 17 + c) % 1999) as f32 - 900.0);
        let in_file_order = if fortran { saved.t() } else { saved.view() };
        let data: Vec<_> = in_file_order.iter().flat_map(|&value| encode(descr, value)).collect();
        let file = save(&format!("'{descr}'"), fortran, &format!("{:?}", saved.dim()), &data);
        let axes = [axes[0], axes[1], axes[2]];
        let gathers = SavedArray::open(file.path(), None).unwrap().into_gathers(axes).unwrap();
        let wanted = saved.permuted_axes(axes);
        let kept: Vec<_> = (first % wanted.dim().0..wanted.dim().0).step_by(keep_every).collect();
        prop_assert_eq!(&gathers.shape()[..], wanted.shape());
        prop_assert_eq!(gathers.read(&kept).unwrap(), wanted.select(Axis(0), &kept));
    }
}

#[test]
fn bad_files_are_refused_by_their_header() {
    let nested = format!("{}1{}", "(".repeat(1000), ",)".repeat(1000));
    let cases = [
        ("'<f4'", "(2, 3, 4)", "cut short"),
        ("'<f4'", "(4000000000, 4000000000, 4000000000)", "cut short"),
        ("'<f4'", "(0, 3)", "no values"),
        ("'<U2'", "(1,)", "not plain numbers"),
        ("'|O'", "(1,)", "not plain numbers"),
        ("'<f4'", &nested, "header"),
        ("'<f4", "(1,)", "header"),
    ];
    for (descr, shape, words) in cases {
        let error = SavedArray::open(save(descr, false, shape, &[0; 16]).path(), None).err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn positions_may_be_rows_or_columns() {
    let data: Vec<_> = (0..8).flat_map(|value| encode("<f8", value as f32)).collect();
    let second = |shape| read_positions(save("'<f8'", false, shape, &data).path()).unwrap().positions[1];
    assert_eq!((second("(4, 2)"), second("(2, 4)")), ([2.0, 0.0, 3.0], [1.0, 0.0, 5.0]));
}

/// A big-endian file as MATLAB writes `z = [1 3 5; 2 4 6] - 0.5i`, with the whole real parts as single bytes.
fn matlab_level_5() -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let flags_and_shape = words(&[6, 8, 0x806, 0, 5, 8, 2, 3]);
    let name = [words(&[0x1_0001]), b"z\0\0\0".to_vec()].concat();
    let real = [words(&[2, 6]), vec![1, 2, 3, 4, 5, 6, 0, 0]].concat();
    let imaginary = [words(&[9, 48]), (-0.5_f64).to_be_bytes().repeat(6)].concat();
    let matrix = [flags_and_shape, name, real, imaginary].concat();
    let header = format!("{:124}\x01\0MI", "MATLAB 5.0 MAT-file").into_bytes();
    [header, words(&[14, matrix.len() as u32]), matrix].concat()
}

/// The same in level 4, as 32-bit floats.
fn matlab_level_4() -> Vec<u8> {
    let header = [1010_u32, 2, 3, 1, 2].map(u32::to_be_bytes).concat();
    let values = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0].into_iter().chain([-0.5; 6]).flat_map(f32::to_be_bytes);
    header.into_iter().chain(*b"z\0").chain(values).collect()
}

#[test]
fn matlab_files_are_read_by_columns_and_damage_never_panics() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("z.mat");
    let read = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        SavedArray::open(&path, None)?.into_gathers([0, 1, 2])?.read(&[0])
    };
    for whole in [matlab_level_5(), matlab_level_4()] {
        let wanted = ndarray::array![[[1.0, -0.5, 3.0, -0.5, 5.0, -0.5], [2.0, -0.5, 4.0, -0.5, 6.0, -0.5]]];
        assert_eq!(read(&whole).unwrap(), wanted);
        for place in 0..whole.len() {
            assert!(read(&whole[..place]).is_err(), "cut at {place}");
            for byte in [0, 1, 0xff] {
                let mut damaged = whole.clone();
                damaged[place] = byte;
                assert!(read(&damaged).map_or(true, |values| values.len() <= wanted.len()), "{byte} at {place}");
            }
        }
    }
}
