//! figures as PNG and SVG.
