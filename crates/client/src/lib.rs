//! Multi-dimensional convolution, Marchenko redatuming and deconvolution, at the speed of the hardware.
//!
//! From a reflection response `traces[source, receiver, time]` to Green's functions in the subsurface:
//!
//! ```
//! use redatum::ndarray::{Array2, Array3, array};
//! use redatum::{Engine, Marchenko, Traces, Wavelet};
//!
//! # let traces = Array3::<f32>::zeros((9, 9, 100));
//! # let stations = Array2::from_shape_fn((9, 3), |(at, axis)| [at / 3 * 30, at % 3 * 30, 0][axis] as f64);
//! let engine = Engine::local();
//! let kernel = engine.prepare(&Traces::new(traces.view(), stations.view(), stations.view(), 0.004).fmax(60.0))?;
//! let points = array![[0.0, 0.0, 440.0], [30.0, 0.0, 440.0]];
//! let greens = engine.marchenko(&kernel, points.view(), &Marchenko::new(2400.0, Wavelet::Ricker(20.0)))?;
//! assert_eq!(greens.g_minus.dim(), (2, 9, 100)); // [point, station, time]
//! # Ok::<(), redatum::Error>(())
//! ```
//!
//! A [`Job`] runs any command of the `redatum` binary that computes or writes a result, on files or on arrays.
//! Other problems are written as an [`Operator`] and given to [`Engine::solve`]. With [`Engine::connect`] in place of
//! [`Engine::local`] they run on a cluster, and [`AsyncEngine`] is the same for async programs.
//!
//! Units are metres, seconds and hertz, and z points down. Work runs on rayon's current thread pool.

mod algebra;
mod async_engine;
mod backend;
mod cluster;
mod engine;
mod job;
mod kernel;
mod marchenko;
mod mdd;
mod model;
mod outcome;
mod traces;

pub use async_engine::AsyncEngine;
pub use cluster::Cluster;
pub use engine::Engine;
pub use job::{Job, Setting};
pub use kernel::Kernel;
pub use marchenko::{FocusingFunctions, Greens, Marchenko};
pub use mdd::{LocalReflectivity, Mdd};
pub use model::LayeredModel;
pub use ndarray;
pub use num_complex::Complex32;
pub use outcome::{Outcome, read_gather};
pub use redatum_error::{Error, ErrorKind, Result};
pub use redatum_ops::solve::{Iteration, Report, Solution, Solver, SolverSettings, Stop};
pub use redatum_ops::{Domain, Field, Operator, Space};
pub use redatum_seismic::Wavelet;
pub use redatum_store::Progress;
pub use traces::Traces;

/// Compiles the examples of the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../library.md")]
struct Manual;
