//! Geometry, direct waves, layered models, and Marchenko redatuming and MDD in the operator algebra.
//!
//! This crate is internal: depend on `redatum`. It does no I/O. Units are metres, seconds and hertz; z points down.

pub mod angles;
mod arrival;
mod colocation;
mod direct;
pub mod double_focusing;
pub mod eikonal;
mod feedback;
pub mod geometry;
pub mod imaging;
pub mod layered;
pub mod marchenko;
pub mod mdd;
mod muting;
mod preview;
pub mod primaries;
mod pulse;
pub mod regularisation;
mod resampler;
mod resampling;
mod sampling;
mod scale_search;
pub mod separation;
mod slope;
pub mod srme;
mod survey;
mod transform;
pub mod units;
mod wavelet;

pub use direct::DirectWave;
pub use preview::Preview;
pub use pulse::Pulse;
pub use resampler::Resampler;
pub use sampling::{Sampling, ensure_finite};
pub use survey::Survey;
pub use transform::{Conditioning, Mute, Transform};
pub use wavelet::Wavelet;
