//! What both formats can draw. Lengths are in SVG pixels, from the top left of the page.

use crate::colour::Colour;
use crate::font;

pub type Point = [f64; 2];

/// The pixels of a PNG or an embedded image to one unit of length, enough for print.
pub const DENSITY: f64 = 2.0;

#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Colour,
    pub width: f64,
    /// The lengths of a dash and of the gap after it.
    pub dash: Option<[f64; 2]>,
}

impl Pen {
    pub const fn solid(colour: Colour, width: f64) -> Self {
        Self { colour, width, dash: None }
    }
}

pub enum Shape {
    /// A line of one point is a dot as wide as the pen.
    Line(Vec<Point>, Pen),
    /// The share `anchor` of the text comes before `at`, which is halfway up a digit. Upright text reads upwards.
    Text { text: String, at: Point, size: f64, anchor: f64, upright: bool },
    /// `pixels` is `[row, column]`, at [`DENSITY`].
    Image { at: Point, pixels: ndarray::Array2<Colour> },
}

impl Shape {
    /// Text cut to a width of `room`.
    pub fn text(text: &str, at: Point, size: f64, anchor: f64, room: f64) -> Self {
        Self::Text { text: font::fit(text, size, room), at, size, anchor, upright: false }
    }

    /// Centred text that reads upwards, cut to a height of `room`.
    pub fn upright(text: &str, at: Point, size: f64, room: f64) -> Self {
        Self::Text { text: font::fit(text, size, room), at, size, anchor: 0.5, upright: true }
    }

    /// An image of `size`, coloured by `(row, column)`.
    pub fn image(at: Point, size: Point, colour: impl FnMut((usize, usize)) -> Colour) -> Self {
        let [columns, rows] = size.map(|length| (length * DENSITY) as usize);
        Self::Image { at, pixels: ndarray::Array2::from_shape_fn((rows, columns), colour) }
    }
}
