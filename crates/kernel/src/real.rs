//! The product of two real matrices, from which those of projected slices are made.

/// A matrix in any order.
#[derive(Clone, Copy)]
pub(crate) struct Strided<'a> {
    pub values: &'a [f32],
    pub row_stride: usize,
    pub column_stride: usize,
}

impl<'a> Strided<'a> {
    /// A matrix whose rows lie `stride` floats apart.
    pub fn by_rows(values: &'a [f32], stride: usize) -> Self {
        Self { values, row_stride: stride, column_stride: 1 }
    }

    pub fn transposed(self) -> Self {
        Self { row_stride: self.column_stride, column_stride: self.row_stride, ..self }
    }
}

/// `output[rows, width] = left[rows, depth] × right[depth, width]`
pub(crate) struct RealProduct<'a> {
    pub left: Strided<'a>,
    pub right: &'a [f32],
    /// The floats from one row of `right` to the next.
    pub right_stride: usize,
    pub output: &'a mut [f32],
    pub rows: usize,
    pub depth: usize,
    /// A multiple of the instruction set's lanes.
    pub width: usize,
    /// Whether the product is added to the output, and does not replace it.
    pub adds: bool,
}

impl<'a> RealProduct<'a> {
    /// The product that takes all rows of `right` and fills all rows of `output`, each of `width` floats.
    pub fn of_whole(left: Strided<'a>, right: &'a [f32], output: &'a mut [f32], width: usize, adds: bool) -> Self {
        let rows = output.len() / width;
        let depth = right.len() / width;
        Self { left, right, right_stride: width, output, rows, depth, width, adds }
    }

    /// Makes sure that every index of the product lies within its slices.
    pub fn check(&self, lanes: usize) {
        let Self { left, rows, depth, width, .. } = *self;
        assert!(rows > 0 && depth > 0 && width.is_multiple_of(lanes), "the product has a shape that vectors can take");
        let last_row = |count: usize, stride: usize| (count - 1).saturating_mul(stride);
        assert!(
            last_row(rows, left.row_stride).saturating_add(last_row(depth, left.column_stride)) < left.values.len()
        );
        assert!(last_row(depth, self.right_stride).saturating_add(width) <= self.right.len());
        assert!(rows.saturating_mul(width) <= self.output.len());
    }

    /// In safe scalar code, as the twin of the vector paths.
    pub fn run_plainly(self) {
        let Self { left, right, right_stride, output, rows, depth, width, adds } = self;
        for (row, sums) in output.chunks_exact_mut(width).take(rows).enumerate() {
            if !adds {
                sums.fill(0.0);
            }
            for step in 0..depth {
                let factor = left.values[row * left.row_stride + step * left.column_stride];
                sums.iter_mut().zip(&right[step * right_stride..]).for_each(|(sum, value)| *sum += factor * value);
            }
        }
    }
}
