//! NEON, on 64-bit Arm.

use std::arch::aarch64::*;

use super::{Simd, entry_points, memory_operations, register_operations};

// 24 of 32 registers hold sums.
entry_points!(Neon, "NEON", "neon", std::arch::is_aarch64_feature_detected!("neon"), 2);

impl Simd for Neon {
    type Vector = float32x4_t;
    const LANES: usize = 4;

    memory_operations!(vld1q_f32, vst1q_f32, at => {
        let wide;
        std::arch::asm!(
            "fcvtl {0:v}.4s, {1:v}.4h", lateout(vreg) wide, in(vreg) vld1_u16(at), options(pure, nomem, nostack)
        );
        wide
    });
    register_operations! {
        splat(value: f32) -> float32x4_t = vdupq_n_f32(value);
        add(a: float32x4_t, b: float32x4_t) -> float32x4_t = vaddq_f32(a, b);
        sub(a: float32x4_t, b: float32x4_t) -> float32x4_t = vsubq_f32(a, b);
        mul_add(a: float32x4_t, b: float32x4_t, c: float32x4_t) -> float32x4_t = vfmaq_f32(c, a, b);
        add_lanes(a: float32x4_t) -> f32 = vaddvq_f32(a);
        prefetch(at: *const u8) -> () =
            std::arch::asm!("prfm pldl2keep, [{0}]", in(reg) at, options(nostack, readonly, preserves_flags));
    }

    #[inline(always)]
    fn transpose(self, from: &[f32], from_stride: usize, to: &mut [f32], to_stride: usize) {
        let (from, to) = (&from[..3 * from_stride + 4], &mut to[..3 * to_stride + 4]);
        let rows = [
            self.load(from),
            self.load(&from[from_stride..]),
            self.load(&from[2 * from_stride..]),
            self.load(&from[3 * from_stride..]),
        ];
        // SAFETY: `self` proves that the processor has NEON, and these instructions touch no memory.
        unsafe {
            let low = (vzip1q_f32(rows[0], rows[2]), vzip1q_f32(rows[1], rows[3]));
            let high = (vzip2q_f32(rows[0], rows[2]), vzip2q_f32(rows[1], rows[3]));
            for (row, (even, odd)) in [(0, low), (2, high)] {
                self.store(&mut to[row * to_stride..], vzip1q_f32(even, odd));
                self.store(&mut to[(row + 1) * to_stride..], vzip2q_f32(even, odd));
            }
        }
    }
}
