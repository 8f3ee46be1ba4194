//! Figures as PNG and SVG, drawn from plain data. This crate is internal: depend on `redatum`.
//!
//! Each panel becomes a list of shapes that both formats draw, so that the two show the same figure.

mod axis;
mod colour;
mod curves;
mod figure;
mod font;
mod frame;
mod map;
mod matrix;
mod raster;
mod section;
mod shape;
mod svg;

pub use figure::{Content, Curve, Figure, Format, Panel};
