//! The methods that form H = G⁺ᴴ G⁺, which has a row for each focal point where G⁺ has one for each station.
//!
//! They solve (H + λ) r = b with b = G⁺ᴴ g⁻. From that, ‖g⁻ − G⁺ r‖² = ‖g⁻‖² − r·b − r·(b − (H + λ) r) − λ ‖r‖².

use ndarray::{Array3, ArrayView2, ArrayViewMut2, Axis, s};
use num_complex::Complex32;
use rayon::prelude::*;
use redatum_error::{Result, ensure};
use redatum_kernel::{Buffer, Isa, Shape, Slices};
use redatum_ops::solve::{Iteration, Observer, Report, Stop};
use redatum_ops::vector::{add_scaled, dot, scale, scale_and_add};
use redatum_ops::{Evaluator, KernelSpec, Layout, LocalKernels, Plan, Port};

use super::{COLUMNS, Mdd, Method, UpGoing, apply};

/// One for each virtual source: `[point, sample]` as floats.
type Columns = Vec<Buffer<f32>>;

pub(super) struct Equations<'a> {
    pub mdd: &'a Mdd,
    pub kernel: KernelSpec,
    /// λ
    pub penalty: f64,
}

impl Equations<'_> {
    pub fn solve(
        &self,
        evaluator: &mut Evaluator<'_>,
        virtual_sources: &[usize],
        up: UpGoing<'_>,
        observer: Observer<'_>,
    ) -> Result<(Columns, Vec<Report>)> {
        let (right, energies) = self.mdd.correlate(evaluator, self.kernel, virtual_sources.len(), up)?;
        if self.mdd.settings.method == Method::PerFrequency {
            return self.per_frequency(evaluator, &right, &energies);
        }
        let mut sorted: Vec<_> = virtual_sources.iter().zip(right).collect();
        sorted.sort_by_key(|pair| pair.0);
        let right = sorted.into_iter().map(|pair| pair.1).collect();
        let (mut solutions, report) = self.reciprocal(evaluator, right, energies.iter().sum(), observer)?;
        let solutions = virtual_sources.iter().map(|&point| std::mem::take(&mut solutions[point])).collect();
        Ok((solutions, vec![report; virtual_sources.len()]))
    }

    /// Hands `take` the first of some rows of H, and their `[frequency, row, column]`.
    fn rows_of_h(&self, evaluator: &mut Evaluator<'_>, mut take: impl FnMut(usize, Array3<Complex32>)) -> Result<()> {
        let Shape { frequencies, receivers: points, .. } = self.kernel.shape;
        for first in (0..points).step_by(COLUMNS) {
            let unit = |point: usize| {
                let mut column = Buffer::zeros(2 * points * frequencies)?;
                spectra_mut(&mut column, frequencies).row_mut(point).fill(Complex32::ONE);
                Ok(column)
            };
            let units: Columns = (first..points.min(first + COLUMNS)).map(unit).collect::<Result<_>>()?;
            let columns = apply(evaluator, &(self.kernel.product().adjoint() * self.kernel.product()), &units)?;
            let mut rows = Array3::zeros((frequencies, columns.len(), points));
            // H is Hermitian.
            rows.axis_iter_mut(Axis(1)).into_par_iter().zip(&columns).for_each(|(mut row, column)| {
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
        // [H + λ | b] at each frequency.
        let mut systems = Array3::zeros((frequencies, points, points + right.len()));
        self.rows_of_h(evaluator, |first, rows| {
            systems.slice_mut(s![.., first..first + rows.dim().1, ..points]).assign(&rows)
        })?;
        let is_solved = systems.outer_iter_mut().into_par_iter().enumerate().all(|(frequency, mut system)| {
            system.diag_mut().mapv_inplace(|entry| entry + self.penalty as f32);
            for (mut entries, column) in system.columns_mut().into_iter().skip(points).zip(right) {
                entries.assign(&spectra(column, frequencies).column(frequency));
            }
            eliminate(system)
        });
        ensure!(is_solved, "G⁺ᴴ G⁺ is singular in single precision; raise the damping");
        let gather = |(place, (right, &energy)): (usize, (&Buffer<f32>, &f64))| {
            let mut solution = Buffer::zeros(right.len())?;
            spectra_mut(&mut solution, frequencies).assign(&systems.slice(s![.., .., points + place]).t());
            let left = energy - dot(&solution, right) - self.penalty * dot(&solution, &solution);
            Ok((solution, Report::new(vec![relative(left, energy)], Stop::Converged)))
        };
        right.par_iter().zip(energies).enumerate().map(gather).collect()
    }

    /// Conjugate gradients within the reciprocal r: the steps of CGLS under that constraint.
    fn reciprocal(
        &self,
        evaluator: &mut Evaluator<'_>,
        mut right: Columns,
        energy: f64,
        observer: Observer<'_>,
    ) -> Result<(Columns, Report)> {
        let mut slices = Slices::zeros(Shape { sources: self.kernel.shape.receivers, ..self.kernel.shape })?;
        self.rows_of_h(evaluator, |first, rows| {
            slices.par_iter_mut().zip(rows.outer_iter()).for_each(|(mut slice, rows)| slice.set_rows(first, rows));
        })?;
        let (kernels, unknown) = (LocalKernels::default(), self.mdd.unknown(self.kernel));
        let operator = unknown.adjoint() * kernels.insert(slices, self.kernel.fft_length).product() * &unknown;
        let (plan, mut evaluator) =
            (Plan::new(&operator, &Layout::full(operator.domain()?))?, Evaluator::new(&kernels));

        symmetrise(&mut right);
        // Unit length keeps every vector far from overflow and from subnormal numbers.
        let length = inner(&right, &right).sqrt();
        if length == 0.0 {
            return Ok((right, Report::new(Vec::new(), Stop::Converged)));
        }
        right.par_iter_mut().for_each(|column| scale(column, 1.0 / length));
        let zeros = || right.iter().map(|column| Buffer::zeros(column.len())).collect::<Result<Columns>>();
        let (mut solution, mut gradient, mut direction, mut image) = (zeros()?, zeros()?, zeros()?, zeros()?);
        add(&mut gradient, 1.0, &right);
        let (solver, energy, mut last, mut residuals) =
            (self.mdd.settings.solver(), energy / (length * length), f64::INFINITY, Vec::new());
        let stop = loop {
            let steepness = inner(&gradient, &gradient);
            direction.par_iter_mut().zip(&gradient).for_each(|(to, from)| scale_and_add(to, steepness / last, from));
            last = steepness;
            for ports in direction.iter().zip(&mut image).collect::<Vec<_>>().chunks_mut(COLUMNS) {
                evaluator.run(&plan, ports, |(input, output)| Port { column: 0, input, output })?;
            }
            symmetrise(&mut image);
            add(&mut image, self.penalty, &direction);
            let step = steepness / inner(&direction, &image);
            add(&mut solution, step, &direction);
            add(&mut gradient, -step, &image);
            let fitted =
                inner(&solution, &right) + inner(&solution, &gradient) + self.penalty * inner(&solution, &solution);
            residuals.push(relative(energy - fitted, energy));
            let stop = solver.verdict(&residuals, inner(&gradient, &gradient) < 1e-12);
            let active = if stop.is_none() { right.len() } else { 0 };
            observer(Iteration::new(residuals.len(), residuals[residuals.len() - 1].into(), active))?;
            if let Some(stop) = stop {
                break stop;
            }
        };
        solution.par_iter_mut().for_each(|column| scale(column, length));
        Ok((solution, Report::new(residuals, stop)))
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

/// Summed in order, so that the threads cannot change it.
fn inner(a: &Columns, b: &Columns) -> f64 {
    a.par_iter().zip(b).map(|(a, b)| dot(a, b)).collect::<Vec<_>>().iter().sum()
}

fn add(to: &mut Columns, factor: f64, from: &Columns) {
    to.par_iter_mut().zip(from).for_each(|(to, from)| add_scaled(to, factor, from));
}

/// r(a, b) and r(b, a) both become their mean.
fn symmetrise(columns: &mut Columns) {
    let samples = columns[0].len() / columns.len();
    for point in 1..columns.len() {
        let (earlier, [column, ..]) = columns.split_at_mut(point) else { continue };
        earlier.par_iter_mut().zip(column.par_chunks_mut(samples)).for_each(|(other, trace)| {
            for (one, two) in trace.iter_mut().zip(&mut other[point * samples..]) {
                *one = 0.5 * (*one + *two);
                *two = *one;
            }
        });
    }
}

/// Gauss's elimination, which needs no pivots for a positive definite A: [A | B] becomes [ · | A⁻¹ B].
fn eliminate(mut system: ArrayViewMut2<'_, Complex32>) -> bool {
    let (size, width) = system.dim();
    let values = system.as_slice_mut().expect("standard order");
    let subtract = |row: &mut [Complex32], factor: Complex32, pivot: &[Complex32]| {
        Isa::best().vectorise(
            #[inline(always)]
            || row.iter_mut().zip(pivot).for_each(|(entry, pivot)| *entry -= factor * pivot),
        );
    };
    for step in 0..size {
        let (pivot, below) = values[step * width..].split_at_mut(width);
        let diagonal = pivot[step].re;
        if !(diagonal.is_normal() && diagonal > 0.0) {
            return false;
        }
        pivot[step..].iter_mut().for_each(|entry| *entry /= diagonal);
        // What is left of A stays Hermitian, so only its upper half is kept up.
        below.chunks_mut(width).zip(step + 1..).for_each(|(row, index)| {
            subtract(&mut row[index..], pivot[index].conj() * diagonal, &pivot[index..]);
        });
    }
    for step in (1..size).rev() {
        let (above, pivot) = values.split_at_mut(step * width);
        for row in above.chunks_mut(width) {
            let factor = row[step];
            subtract(&mut row[size..], factor, &pivot[size..width]);
        }
    }
    true
}
