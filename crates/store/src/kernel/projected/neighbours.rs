//! Which blocks of stations lie within the longest offset of each other.

use ndarray::Array2;
use redatum_kernel::Tiling;
use redatum_seismic::Survey;
use redatum_seismic::geometry::Position;

/// The least and the greatest x and y of a block.
struct Bounds([[f64; 2]; 2]);

impl Bounds {
    fn of(stations: &[Position], block: &[u32]) -> Self {
        Self([0, 1].map(|axis| {
            let values = block.iter().map(|&station| stations[station as usize][axis]);
            values.fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], value| [least.min(value), most.max(value)])
        }))
    }

    fn gap_to(&self, other: &Self) -> [f64; 2] {
        [0, 1].map(|axis| (self.0[axis][0] - other.0[axis][1]).max(other.0[axis][0] - self.0[axis][1]).max(0.0))
    }
}

/// For each block of sources, the ascending blocks of receivers whose bounds come within `max_offset` of its own.
pub(super) fn neighbours(survey: &Survey, tiling: &Tiling, max_offset: Option<f64>) -> Vec<Vec<usize>> {
    let of_receivers: Vec<_> = tiling.blocks(1).map(|block| Bounds::of(&survey.receivers, block)).collect();
    let of_block = |block: &[u32]| {
        let own = Bounds::of(&survey.sources, block);
        let is_near = |&column: &usize| is_within(own.gap_to(&of_receivers[column]), max_offset);
        (0..of_receivers.len()).filter(is_near).collect()
    };
    tiling.blocks(0).map(of_block).collect()
}

/// `[source, receiver]`: whether each trace of a tile is kept. There is none if all are.
pub(super) fn kept(
    survey: &Survey,
    [sources, receivers]: [&[u32]; 2],
    max_offset: Option<f64>,
) -> Option<Array2<bool>> {
    max_offset?;
    let kept = Array2::from_shape_fn((sources.len(), receivers.len()), |(row, column)| {
        let source = survey.sources[sources[row] as usize];
        let receiver = survey.receivers[receivers[column] as usize];
        is_within([source[0] - receiver[0], source[1] - receiver[1]], max_offset)
    });
    kept.iter().any(|is_kept| !is_kept).then_some(kept)
}

/// By sums and products alone, which every processor rounds alike. A millimetre more keeps an offset that is the limit.
fn is_within([x, y]: [f64; 2], max_offset: Option<f64>) -> bool {
    max_offset.is_none_or(|most| x * x + y * y <= (most + 1e-3) * (most + 1e-3))
}
