//! What type four-byte samples are, judged by their bits.

use std::collections::HashSet;

use crate::{ByteOrder, SampleFormat};

/// Samples other than zero that any verdict needs.
const FEWEST: usize = 30;
/// Different values that must lie just above the gap in IBM's fractions before the gap counts. Half of such values or
/// more would lie in the gap if they were IEEE floats, so chance gives this less than once in ten million.
const BESIDE_THE_GAP: usize = 24;

/// What the samples look like.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Format(SampleFormat),
    /// Their sizes are spread over the whole range of floats, as in the wrong byte order.
    Scrambled,
}

/// Counts of the samples that are not zero.
#[derive(Default)]
pub(crate) struct Census {
    /// By their first hexadecimal digit: the sign, and the top of a float's exponent.
    by_top_digit: [usize; 16],
    /// By their third hexadecimal digit, which is the first of an IBM fraction and so is never zero there.
    by_fraction_digit: [usize; 16],
    /// The different upper halves of the samples whose fraction digit is 1. A value that repeats is no new evidence.
    beside_the_gap: HashSet<u32>,
    /// A bit for each IBM exponent that occurs.
    exponents: u128,
}

impl Census {
    pub fn add(&mut self, order: ByteOrder, samples: &[u8]) {
        for &word in samples.as_chunks::<4>().0 {
            let word = u32::from_be_bytes(order.arrange(word));
            // IBM's zero may have any exponent.
            if word << 8 != 0 {
                let fraction_digit = word >> 20 & 0xf;
                self.by_top_digit[(word >> 28) as usize] += 1;
                self.by_fraction_digit[fraction_digit as usize] += 1;
                self.exponents |= 1 << (word >> 24 & 0x7f);
                if fraction_digit == 1 && self.beside_the_gap.len() < BESIDE_THE_GAP {
                    self.beside_the_gap.insert(word >> 16);
                }
            }
        }
    }

    /// What they look like, if that is clear and is not the format that they are read as.
    pub fn contradicts(&self, read_as: SampleFormat) -> Option<Verdict> {
        let all: usize = self.by_top_digit.iter().sum();
        let share =
            |digits: &[usize]| digits.iter().map(|&digit| self.by_top_digit[digit]).sum::<usize>() as f64 / all as f64;
        if all < FEWEST {
            return None;
        }
        let in_the_gap = self.by_fraction_digit[0];
        let is_ieee = in_the_gap > 10 && 30 * in_the_gap > all;
        // IEEE floats within a factor of four of each other may miss the gap by themselves.
        let is_spread = self.exponents.count_ones() > 2 || share(&[8, 9, 0xa, 0xb, 0xc, 0xd]) > 0.0;
        let is_ibm = in_the_gap == 0
            && self.beside_the_gap.len() >= BESIDE_THE_GAP
            && self.by_fraction_digit[1..].iter().all(|&count| count > 0)
            && is_spread;
        let format = if read_as.is_integer() {
            // Small negative integers begin with F, and no float of a sensible size does.
            let is_float = share(&[2, 3, 4, 0xa, 0xb, 0xc]) > 0.2 && share(&[6, 7, 0xe, 0xf]) == 0.0;
            is_float.then_some(if in_the_gap == 0 { SampleFormat::Ibm } else { SampleFormat::Ieee })
        } else if share(&[0]) > 0.1 && share(&[0xf]) > 0.1 && share(&[7, 8]) < 0.05 {
            Some(SampleFormat::Int32)
        } else if (0..16).all(|digit| share(&[digit]) > 0.02) {
            return Some(Verdict::Scrambled);
        } else if is_ieee {
            Some(SampleFormat::Ieee)
        } else {
            is_ibm.then_some(SampleFormat::Ibm)
        };
        format.filter(|&format| format != read_as).map(Verdict::Format)
    }
}
