//! The methods that form H = G⁺ᴴ G⁺, which has a row for each focal point where G⁺ has one for each station.
//!
//! They solve (H + λ²) r = b with b = G⁺ᴴ g⁻. For an exact solution, ‖g⁻ − G⁺ r‖² = ‖g⁻‖² − r·b − λ² ‖r‖².

use ndarray::{Array3, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::{Buffer, Shape, Slices};
use redatum_ops::parallel::InParallel;
use redatum_ops::solve::{Observer, ReciprocalSystem, Report, Stop};
use redatum_ops::vector::dot;
use redatum_ops::{Evaluator, KernelSpec, LocalKernels};

use super::{Balance, COLUMNS, Mdd, Method, UpGoing, apply, cholesky};

/// One for each virtual source: `[point, sample]` as floats.
type Columns = Vec<Buffer<f32>>;

pub(super) struct Equations<'a> {
    pub mdd: &'a Mdd,
    pub kernel: KernelSpec,
    pub balance: &'a Balance,
}

impl Equations<'_> {
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        virtual_sources: &[usize],
        up: UpGoing<'_>,
        observer: Observer<'_>,
    ) -> Result<(Columns, Vec<Report>)> {
        let (right, energies) = self.mdd.correlate(evaluator, self.kernel, virtual_sources, up)?;
        if self.mdd.settings.method == Method::PerFrequency {
            return self.per_frequency(evaluator, &right, &energies);
        }
        let mut sorted: Vec<_> = virtual_sources.iter().zip(right).collect();
        sorted.sort_by_key(|pair| pair.0);
        let right = sorted.into_iter().map(|pair| pair.1).collect();
        let (mut solutions, reports) = self.reciprocal(evaluator, right, energies.iter().sum(), observer)?;
        let solutions = virtual_sources.iter().map(|&point| std::mem::take(&mut solutions[point])).collect();
        Ok((solutions, reports))
    }

    /// Hands `take` the first of some rows of H, and their `[frequency, row, column]`.
    fn rows_of_h(&self, evaluator: &mut Evaluator<'_>, mut take: impl FnMut(usize, Array3<Complex32>)) -> Result<()> {
        let Shape { frequencies, receivers: points, .. } = self.kernel.shape;
        let down = self.balance.down(self.kernel);
        for first in (0..points).step_by(COLUMNS) {
            let unit = |point: usize| {
                let mut column = Buffer::zeros(2 * points * frequencies)?;
                spectra_mut(&mut column, frequencies).row_mut(point).fill(Complex32::ONE);
                Ok(column)
            };
            let units: Columns = (first..points.min(first + COLUMNS)).map(unit).collect::<Result<_>>()?;
            let columns = apply(evaluator, &(down.adjoint() * &down), &units)?;
            let mut rows = Array3::zeros((frequencies, columns.len(), points));
            // H is Hermitian.
            rows.axis_iter_mut(Axis(1)).zip(&columns).par_for_each(|(mut row, column)| {
                row.zip_mut_with(&spectra(column, frequencies).t(), |entry, value| *entry = value.conj());
            });
            take(first, rows);
        }
        Ok(())
    }

    fn per_frequency(
        &self,
        evaluator: &mut Evaluator<'_>,
        right: &Columns,
        energies: &[f64],
    ) -> Result<(Columns, Vec<Report>)> {
        let Shape { frequencies, receivers: points, .. } = self.kernel.shape;
        let penalty = self.balance.damping * self.balance.damping;
        // [H + λ² | b] at each frequency.
        let mut systems = Array3::zeros((frequencies, points, points + right.len()));
        self.rows_of_h(evaluator, |first, rows| {
            systems.slice_mut(s![.., first..first + rows.dim().1, ..points]).assign(&rows)
        })?;
        let is_solved = systems.outer_iter_mut().into_par_iter().enumerate().all(|(frequency, mut system)| {
            system.diag_mut().mapv_inplace(|entry| entry + penalty as f32);
            for (mut entries, column) in system.columns_mut().into_iter().skip(points).zip(right) {
                entries.assign(&spectra(column, frequencies).column(frequency));
            }
            cholesky::solve(system).is_some()
        });
        ensure!(is_solved, "G⁺ᴴ G⁺ is singular in single precision; raise the damping");
        let gather = |(place, (right, &energy)): (usize, (&Buffer<f32>, &f64))| {
            let mut solution = Buffer::zeros(right.len())?;
            spectra_mut(&mut solution, frequencies).assign(&systems.slice(s![.., .., points + place]).t());
            let left = energy - dot(&solution, right) - penalty * dot(&solution, &solution);
            Ok((solution, Report::new(vec![relative(left, energy)], Stop::Converged)))
        };
        right.iter().zip(energies).enumerate().par_map(gather).collect()
    }

    /// The steps of CGLS among the r with r(a, b) = r(b, a). `right` has a column for each focal point, in their order.
    fn reciprocal(
        &self,
        evaluator: &mut Evaluator<'_>,
        right: Columns,
        energy: f64,
        observer: Observer<'_>,
    ) -> Result<(Columns, Vec<Report>)> {
        let mut slices = Slices::zeros(Shape { sources: self.kernel.shape.receivers, ..self.kernel.shape })?;
        self.rows_of_h(evaluator, |first, rows| {
            slices.iter_mut().zip(rows.outer_iter()).par_for_each(|(mut slice, rows)| slice.set_rows(first, rows));
        })?;
        let kernels = LocalKernels::default();
        let unknown = self.mdd.unknown(self.kernel);
        let normal = unknown.adjoint() * kernels.insert(slices, self.kernel.fft_length).product() * &unknown;
        let system = ReciprocalSystem::new(&normal, self.mdd.settings.solver().damping(self.balance.damping), COLUMNS)?;
        system.solve(&mut Evaluator::new(&kernels), right, energy, observer)
    }
}

fn spectra(column: &[f32], frequencies: usize) -> ArrayView2<'_, Complex32> {
    ArrayView2::from_shape((column.len() / 2 / frequencies, frequencies), bytemuck::cast_slice(column))
        .expect("whole traces")
}

fn spectra_mut(column: &mut [f32], frequencies: usize) -> ArrayViewMut2<'_, Complex32> {
    let shape = (column.len() / 2 / frequencies, frequencies);
    ArrayViewMut2::from_shape(shape, bytemuck::cast_slice_mut(column)).expect("whole traces")
}

/// From two squared norms. NaN stays NaN.
fn relative(left: f64, whole: f64) -> f32 {
    if whole == 0.0 || left < 0.0 { 0.0 } else { (left / whole).sqrt() as f32 }
}
