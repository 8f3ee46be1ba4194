//! The product in safe scalar code: the meaning of the vector paths, and the fallback where none runs.

use num_complex::Complex32;

use crate::pass::Task;
use crate::precision::Entry;
use crate::slices::{PANEL, STEP};

pub(crate) fn multiply<E: Entry>(Task { slice, mut forward, mut transposed }: Task<'_, E>) {
    forward.output.fill(Complex32::ZERO);
    transposed.output.fill(Complex32::ZERO);
    for panel in 0..slice.panels() {
        let (steps, first_source) = (slice.panel(panel).chunks_exact(STEP), panel * PANEL);
        if (forward.first..forward.first + forward.output.ncols()).contains(&first_source) {
            for (input, mut output) in forward.input.rows().into_iter().zip(forward.output.rows_mut()) {
                let mut sums = [Complex32::ZERO; PANEL];
                for (step, value) in steps.clone().zip(input) {
                    sums.iter_mut().zip(entries(step)).for_each(|(sum, entry)| *sum += entry * value);
                }
                output.iter_mut().skip(first_source - forward.first).zip(sums).for_each(|(slot, sum)| *slot = sum);
            }
        }
        for (input, mut output) in transposed.input.rows().into_iter().zip(transposed.output.rows_mut()) {
            let input = &input.as_slice().expect("adjacent traces")[first_source..];
            for (step, sum) in steps.clone().skip(transposed.first).zip(&mut output) {
                *sum += entries(step).zip(input).map(|(entry, value)| entry * value).sum::<Complex32>();
            }
        }
    }
}

fn entries<E: Entry>(step: &[E]) -> impl Iterator<Item = Complex32> {
    step[..PANEL].iter().zip(&step[PANEL..]).map(|(&re, &im)| Complex32::new(re.into(), im.into()))
}
