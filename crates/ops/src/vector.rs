//! Arithmetic on a stored column. The data is f32, and sums are f64.

use redatum_kernel::Isa;

/// a · b
pub fn dot(a: &[f32], b: &[f32]) -> f64 {
    // The order of the additions is fixed here, so every instruction set gives the same bits.
    const LANES: usize = 32;
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let sums = Isa::best().vectorise(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for (a, b) in a_chunks.iter().zip(b_chunks) {
                for lane in 0..LANES {
                    sums[lane] += f64::from(a[lane]) * f64::from(b[lane]);
                }
            }
            sums
        },
    );
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>()
}

/// ‖a‖
pub fn norm(a: &[f32]) -> f64 {
    dot(a, a).sqrt()
}

/// ‖a − b‖
pub(crate) fn distance(a: &[f32], b: &[f32]) -> f64 {
    // Short pieces of the difference stay in the cache, and let `dot` do the sum with vector instructions.
    const PIECE: usize = 1024;
    let mut difference = [0.0; PIECE];
    let mut sum = 0.0;
    for (a, b) in a.chunks(PIECE).zip(b.chunks(PIECE)) {
        let difference = &mut difference[..a.len()];
        difference.iter_mut().zip(a.iter().zip(b)).for_each(|(difference, (a, b))| *difference = a - b);
        sum += dot(difference, difference);
    }
    sum.sqrt()
}

/// Whether no value is NaN or infinite. Sizes of floats sort as their bits do, which vector instructions can compare.
pub fn is_finite(a: &[f32]) -> bool {
    let largest = Isa::best().vectorise(
        #[inline(always)]
        || a.iter().fold(0, |most, value| most.max(value.abs().to_bits())),
    );
    largest < f32::INFINITY.to_bits()
}

/// y += a x
pub fn add_scaled(y: &mut [f32], a: f64, x: &[f32]) {
    let a = a as f32;
    Isa::best().vectorise(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y += a * x),
    );
}

/// y = a y + x
pub fn scale_and_add(y: &mut [f32], a: f64, x: &[f32]) {
    let a = a as f32;
    y.iter_mut().zip(x).for_each(|(y, x)| *y = a * *y + x);
}

/// y *= a, for any a: the factor that normalises tiny data is too large for an f32.
pub fn scale(y: &mut [f32], a: f64) {
    Isa::best().vectorise(
        #[inline(always)]
        || y.iter_mut().for_each(|y| *y = (f64::from(*y) * a) as f32),
    );
}

/// Scales y to unit length, unless it is zero, and returns the length that it had.
pub fn normalise(y: &mut [f32]) -> f64 {
    let length = norm(y);
    if length > 0.0 {
        scale(y, 1.0 / length);
    }
    length
}
