//! AVX-512, and AVX2 with FMA and F16C.

use std::arch::x86_64::*;

use super::{Simd, entry_points, memory_operations, register_operations};

// 24 of 32 registers hold sums.
entry_points!(Avx512, "AVX-512", "avx512f", is_x86_feature_detected!("avx512f"), 2);
// 12 of 16 registers hold sums.
entry_points!(
    Avx2,
    "AVX2",
    "avx2,fma,f16c",
    (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") && is_x86_feature_detected!("f16c")),
    1
);

impl Simd for Avx512 {
    type Vector = __m512;
    const LANES: usize = 16;

    memory_operations!(_mm512_loadu_ps, _mm512_storeu_ps, at => _mm512_cvtph_ps(_mm256_loadu_si256(at.cast())));
    register_operations! {
        splat(value: f32) -> __m512 = _mm512_set1_ps(value);
        add(a: __m512, b: __m512) -> __m512 = _mm512_add_ps(a, b);
        sub(a: __m512, b: __m512) -> __m512 = _mm512_sub_ps(a, b);
        mul_add(a: __m512, b: __m512, c: __m512) -> __m512 = _mm512_fmadd_ps(a, b, c);
        add_lanes(a: __m512) -> f32 = _mm512_reduce_add_ps(a);
        prefetch(at: *const u8) -> () = _mm_prefetch::<_MM_HINT_T1>(at.cast());
    }

    #[inline(always)]
    fn transpose(self, from: &[f32], from_stride: usize, to: &mut [f32], to_stride: usize) {
        let (from, to) = (&from[..15 * from_stride + 16], &mut to[..15 * to_stride + 16]);
        let mut rows = [self.splat(0.0); 16];
        for (index, row) in rows.iter_mut().enumerate() {
            *row = self.load(&from[index * from_stride..]);
        }
        // SAFETY: `self` proves that the processor has AVX-512, and these instructions touch no memory.
        unsafe {
            // Transposes 4 by 4 floats within each quarter of a vector, then the quarters themselves.
            for four in rows.chunks_exact_mut(4) {
                let (low, high) = (_mm512_unpacklo_ps(four[0], four[1]), _mm512_unpackhi_ps(four[0], four[1]));
                let (next_low, next_high) =
                    (_mm512_unpacklo_ps(four[2], four[3]), _mm512_unpackhi_ps(four[2], four[3]));
                four[0] = _mm512_shuffle_ps::<0x44>(low, next_low);
                four[1] = _mm512_shuffle_ps::<0xee>(low, next_low);
                four[2] = _mm512_shuffle_ps::<0x44>(high, next_high);
                four[3] = _mm512_shuffle_ps::<0xee>(high, next_high);
            }
            for index in 0..4 {
                let even = _mm512_shuffle_f32x4::<0x88>(rows[index], rows[index + 4]);
                let odd = _mm512_shuffle_f32x4::<0xdd>(rows[index], rows[index + 4]);
                let next_even = _mm512_shuffle_f32x4::<0x88>(rows[index + 8], rows[index + 12]);
                let next_odd = _mm512_shuffle_f32x4::<0xdd>(rows[index + 8], rows[index + 12]);
                self.store(&mut to[index * to_stride..], _mm512_shuffle_f32x4::<0x88>(even, next_even));
                self.store(&mut to[(index + 4) * to_stride..], _mm512_shuffle_f32x4::<0x88>(odd, next_odd));
                self.store(&mut to[(index + 8) * to_stride..], _mm512_shuffle_f32x4::<0xdd>(even, next_even));
                self.store(&mut to[(index + 12) * to_stride..], _mm512_shuffle_f32x4::<0xdd>(odd, next_odd));
            }
        }
    }
}

impl Simd for Avx2 {
    type Vector = __m256;
    const LANES: usize = 8;

    memory_operations!(_mm256_loadu_ps, _mm256_storeu_ps, at => _mm256_cvtph_ps(_mm_loadu_si128(at.cast())));
    register_operations! {
        splat(value: f32) -> __m256 = _mm256_set1_ps(value);
        add(a: __m256, b: __m256) -> __m256 = _mm256_add_ps(a, b);
        sub(a: __m256, b: __m256) -> __m256 = _mm256_sub_ps(a, b);
        mul_add(a: __m256, b: __m256, c: __m256) -> __m256 = _mm256_fmadd_ps(a, b, c);
        add_lanes(a: __m256) -> f32 = {
            let four = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
        };
        prefetch(at: *const u8) -> () = _mm_prefetch::<_MM_HINT_T1>(at.cast());
    }

    #[inline(always)]
    fn transpose(self, from: &[f32], from_stride: usize, to: &mut [f32], to_stride: usize) {
        let (from, to) = (&from[..7 * from_stride + 8], &mut to[..7 * to_stride + 8]);
        for left in [0, 4] {
            let mut rows = [self.splat(0.0); 4];
            // SAFETY: `self` proves that the processor has AVX2, and each half is read from a slice of four floats.
            unsafe {
                for (index, row) in rows.iter_mut().enumerate() {
                    let (upper, lower) =
                        (&from[index * from_stride + left..][..4], &from[(index + 4) * from_stride + left..][..4]);
                    *row = _mm256_loadu2_m128(lower.as_ptr(), upper.as_ptr());
                }
                let low = (_mm256_unpacklo_ps(rows[0], rows[1]), _mm256_unpacklo_ps(rows[2], rows[3]));
                let high = (_mm256_unpackhi_ps(rows[0], rows[1]), _mm256_unpackhi_ps(rows[2], rows[3]));
                for (row, (a, b)) in [(left, low), (left + 2, high)] {
                    self.store(&mut to[row * to_stride..], _mm256_shuffle_ps::<0x44>(a, b));
                    self.store(&mut to[(row + 1) * to_stride..], _mm256_shuffle_ps::<0xee>(a, b));
                }
            }
        }
    }
}
