//! A table of magnitudes as an image.

use ndarray::Array2;

use crate::axis::{Axis, extent};
use crate::colour::{self, WEIGHT, WHITE};
use crate::frame::Frame;
use crate::shape::{DENSITY, Shape};

pub fn draw(frame: &mut Frame, x: [f64; 2], y: [f64; 2], values: &Array2<f32>, label: &str) {
    let colours = Axis::new(extent(values.iter().map(|&value| value.into())));
    let size = frame.size;
    let cell = |pixel: usize, length: f64, count: usize| {
        (((pixel as f64 + 0.5) / (length * DENSITY) * count as f64) as usize).min(count.saturating_sub(1))
    };
    frame.shapes.push(Shape::image(frame.corner, size, |(row, column)| {
        let value = values.get([cell(row, size[1], values.nrows()), cell(column, size[0], values.ncols())]);
        value.map_or(WHITE, |&value| colour::along(WEIGHT, colours.share(value.into())))
    }));
    frame.downwards = true;
    frame.axes(Axis::new(x), Axis::new(y));
    frame.colour_bar(colours, WEIGHT, label);
}
