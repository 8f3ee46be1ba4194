//! A velocity model as bare floats, whose shape the user gives.

use std::path::Path;

use ndarray::ArrayD;
use redatum_error::{Result, bad_input, ensure, warn};
use redatum_segy::Container;
use redatum_storage::Blob;

use super::stated::StatedModel;
use super::{ModelGrid, listed};

const MOST_NODES: usize = 1 << 30;
/// The sizes of velocities and slownesses in any unit. Floats in the wrong byte order nearly all lie beyond them.
const SOUND: std::ops::Range<f64> = 1e-5..1e9;
/// The bytes at the start of a file by which it is judged.
const LOOK: u64 = 4096;

/// How the values are stored.
#[derive(Clone, Copy)]
struct Float {
    bytes: usize,
    is_big_endian: bool,
}

impl Float {
    fn decode(self, bytes: &[u8]) -> impl Iterator<Item = f64> {
        bytes.chunks_exact(self.bytes).map(move |word| {
            let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
            let bits = if self.is_big_endian { word.iter().fold(0, push) } else { word.iter().rev().fold(0, push) };
            if self.bytes == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) }
        })
    }

    fn count_sound(self, bytes: &[u8]) -> usize {
        self.decode(bytes).filter(|value| SOUND.contains(value)).count()
    }
}

/// Whether a file is raw floats. SEG-Y and SU begin with headers, which hold zeros and text.
pub(super) fn is_at(path: &Path, grid: &ModelGrid) -> Result<bool> {
    let blob = Blob::open(path)?;
    let head = blob.read(0..LOOK)?;
    let is_all_sound = |float: Float| head.len() >= float.bytes && float.count_sound(&head) == head.len() / float.bytes;
    if [4, 8]
        .into_iter()
        .any(|bytes| [false, true].into_iter().any(|is_big_endian| is_all_sound(Float { bytes, is_big_endian })))
    {
        return Ok(true);
    }
    let is_seismic = Container::of(path).is_some() || super::seismic::open(path).is_ok();
    Ok(!grid.shape.is_empty() && (!is_seismic || blob.size() == count_of(grid)? as u64 * 4))
}

pub(super) fn read(path: &Path, grid: &ModelGrid) -> Result<StatedModel> {
    let blob = Blob::open(path)?;
    floats(&blob, grid).and_then(|values| fold(values, grid)).map_err(|error| error.within(path.display()))
}

fn floats(blob: &Blob, grid: &ModelGrid) -> Result<Vec<f32>> {
    let size = blob.size();
    ensure!(
        !grid.shape.is_empty(),
        "it holds raw floats, {} of them if each has 4 bytes; give `model_shape` NX,NZ or NX,NY,NZ",
        size / 4
    );
    let count = count_of(grid)? as u64;
    // Fortran puts the length of a record before and after it.
    let forms = [(4, 0), (8, 0), (4, 4), (8, 4)];
    let form = forms.into_iter().find(|&(bytes, marker)| count * bytes + 2 * marker == size);
    let (bytes, marker) = form.ok_or_else(|| {
        bad_input!(
            "it has {size} bytes, or {} floats of 4 bytes, but `model_shape` {} needs {count} floats; check the shape",
            size / 4,
            listed(&grid.shape)
        )
    })?;
    let stored = blob.read(marker..size - marker)?;
    let [little, big] = [false, true].map(|is_big_endian| Float { bytes: bytes as usize, is_big_endian });
    let float = if big.count_sound(&stored) > little.count_sound(&stored) { big } else { little };
    // Two floats of 4 bytes read as one of 8 give a huge number, where the shape is half of what it should be.
    let air = float.decode(&stored).filter(|value| *value == 0.0 || value.is_nan()).count() as u64;
    ensure!(
        2 * float.count_sound(&stored) as u64 > count - air,
        "as {count} floats of {bytes} bytes, in either byte order, it holds no velocities; check `model_shape`"
    );
    Ok(float.decode(&stored).map(|value| value as f32).collect())
}

/// The nodes in `model_shape`.
pub(super) fn count_of(grid: &ModelGrid) -> Result<usize> {
    let count = grid.shape.iter().fold(1_usize, |count, &length| count.saturating_mul(length));
    ensure!(
        (2..=3).contains(&grid.shape.len()) && (1..=MOST_NODES).contains(&count),
        "`model_shape` is {}; it must be NX,NZ or NX,NY,NZ, with 1 to {MOST_NODES} nodes in all",
        listed(&grid.shape)
    );
    Ok(count)
}

/// Gives a list of values the shape of `model_shape`. The last of `model_axes` runs fastest.
pub(super) fn fold(values: Vec<f32>, grid: &ModelGrid) -> Result<StatedModel> {
    let count = count_of(grid)?;
    ensure!(
        values.len() == count,
        "it has {} values, but `model_shape` {} needs {count}",
        values.len(),
        listed(&grid.shape)
    );
    let order = grid.order(grid.shape.len())?;
    let mut stored = grid.shape.clone();
    order.iter().zip(&grid.shape).for_each(|(&axis, &length)| stored[axis] = length);
    if let Some(length) = truer_run(&values, &stored) {
        warn!(
            "the velocity model's values repeat after {length} nodes, but its fastest axis is given {}. `model_shape` \
             lists x first and z last, and z runs fastest unless `model_axes` ends in another",
            stored[stored.len() - 1]
        );
    }
    let values = ArrayD::from_shape_vec(stored, values).expect("as many values as the shape");
    Ok(StatedModel::new(values.permuted_axes(order)))
}

/// The length of another axis, if values that far apart are much more alike than those a fastest axis apart.
fn truer_run(values: &[f32], stored: &[usize]) -> Option<usize> {
    let difference = |lag: usize| {
        let pairs = values.iter().zip(values.iter().skip(lag));
        pairs.map(|(a, b)| f64::from((a - b).abs())).sum::<f64>() / values.len().saturating_sub(lag).max(1) as f64
    };
    let (&fastest, others) = stored.split_last()?;
    let is_truer = |&length: &usize| {
        // Any short lag gives alike values in a smooth model, so a run must also beat half of itself.
        let bound = (0.6 * difference(fastest)).min(0.2 * difference(length.min(fastest) / 2));
        difference(length) < bound
    };
    others.iter().copied().filter(|length| !length.is_multiple_of(fastest)).find(is_truer)
}
