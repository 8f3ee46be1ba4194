//! The `redatum` binary, run as users run it.

mod aperture;
mod arrays;
mod bad_input;
mod cluster;
mod commands;
mod compatibility;
mod compression;
mod conditioning;
mod earth;
mod exporting;
mod first_arrivals;
mod geometry;
mod line;
mod local;
mod marine;
mod mdd;
mod plane_waves;
mod primaries;
mod projection;
mod resuming;
mod scale;
mod seismic_files;
mod stopping;
mod tuning;
mod units;
mod workspace;
