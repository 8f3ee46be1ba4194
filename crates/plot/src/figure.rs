//! What a figure holds, and where its panels go on the page.

use std::path::Path;

use ndarray::Array2;
use redatum_error::{Result, bad_input, ensure};

use crate::frame::{Frame, PANEL_WIDTH};
use crate::shape::Shape;
use crate::{curves, map, matrix, raster, section, svg};

/// Bounds the memory of a PNG, at about 100 MB.
const MOST_PANELS: usize = 24;

/// The kind of file a figure becomes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Pixels, in a font that ships with the program.
    Png,
    /// Lines and text, with sections as embedded images.
    Svg,
}

impl Format {
    /// The format that the extension of `path` names, in any case.
    ///
    /// # Errors
    /// If the extension is neither `png` nor `svg`.
    pub fn of(path: &Path) -> Result<Format> {
        match path.extension() {
            Some(extension) if extension.eq_ignore_ascii_case("png") => Ok(Self::Png),
            Some(extension) if extension.eq_ignore_ascii_case("svg") => Ok(Self::Svg),
            _ => Err(bad_input!("{}: the name of a figure must end in .png or .svg", path.display())),
        }
    }
}

/// Panels in rows under one title. Text too long for its place is cut short.
#[derive(Clone, Debug)]
pub struct Figure {
    /// May be empty.
    pub title: String,
    /// Panels per row. Zero counts as one.
    pub columns: usize,
    /// At most 24, in reading order.
    pub panels: Vec<Panel>,
}

/// One pair of axes and what they show.
#[derive(Clone, Debug)]
pub struct Panel {
    /// Above the axes.
    pub title: String,
    /// Of the horizontal axis, with its unit.
    pub x_label: String,
    /// Of the vertical axis, with its unit.
    pub y_label: String,
    /// The data.
    pub content: Content,
}

/// The data of a panel.
#[derive(Clone, Debug)]
pub enum Content {
    /// Traces side by side, from blue through white to red.
    Section {
        /// One per trace, ascending, maybe uneven.
        x: Vec<f64>,
        /// One per sample: time or depth, ascending, maybe uneven, drawn downwards.
        y: Vec<f64>,
        /// `[trace, sample]`. Values that are not finite are grey.
        values: Array2<f32>,
        /// Colours saturate at ±clip. Unless it is finite and above zero, the largest amplitude serves.
        clip: f32,
    },
    /// Lines, such as traces or residuals. A point that the axes cannot show leaves a gap.
    Curves {
        /// Later ones are drawn over earlier ones.
        curves: Vec<Curve>,
        /// Whether the y axis is logarithmic.
        logarithmic: bool,
    },
    /// Magnitudes in cells of one size.
    Matrix {
        /// The left and the right edge.
        x: [f64; 2],
        /// The top and the bottom edge.
        y: [f64; 2],
        /// `[row, column]`. Values that are not finite are grey.
        values: Array2<f32>,
        /// Of the colour bar.
        label: String,
    },
    /// Positions from above, at one scale on both axes. Those that are not finite are left out.
    Map {
        /// Each `[x, y]`.
        stations: Vec<[f64; 2]>,
        /// One per station, which it colours, or none.
        weights: Vec<f64>,
        /// Of the colour bar.
        weight_label: String,
        /// Further labelled sets, such as sources or focal points.
        marks: Vec<(String, Vec<[f64; 2]>)>,
    },
}

/// One line of a panel.
#[derive(Clone, Debug)]
pub struct Curve {
    /// For the legend, which leaves the curve out if this is empty.
    pub label: String,
    /// One per point.
    pub x: Vec<f64>,
    /// One per point.
    pub y: Vec<f64>,
}

impl Figure {
    /// The bytes of the file.
    ///
    /// # Errors
    /// If there are more than 24 panels, if lengths that must agree do not, or if the coordinates of a section are
    /// not finite and ascending.
    pub fn render(&self, format: Format) -> Result<Vec<u8>> {
        let count = self.panels.len();
        ensure!(count <= MOST_PANELS, "the figure has {count} panels; at most {MOST_PANELS} fit, so ask for fewer");
        let columns = self.columns.clamp(1, count.max(1));
        let width = columns as f64 * PANEL_WIDTH;
        let mut shapes = vec![Shape::text(&self.title, [width / 2.0, 24.0], 18.0, 0.5, width - 20.0)];
        let mut bottom = if self.title.is_empty() { 4.0 } else { 40.0 };
        for (row, panels) in self.panels.chunks(columns).enumerate() {
            let tall = panels.iter().any(|panel| matches!(panel.content, Content::Section { .. }));
            let (top, height) = (bottom, if tall { 440.0 } else { 320.0 });
            for (column, panel) in panels.iter().enumerate() {
                let mut frame = Frame::new(panel, [column as f64 * PANEL_WIDTH, top], height);
                draw(&mut frame, &panel.content)
                    .map_err(|error| error.within(format!("panel {}", row * columns + column + 1)))?;
                bottom = frame.end.max(bottom);
                shapes.append(&mut frame.shapes);
            }
        }
        match format {
            Format::Png => raster::render(&shapes, [width, bottom]),
            Format::Svg => svg::render(&shapes, [width, bottom]),
        }
    }
}

fn draw(frame: &mut Frame, content: &Content) -> Result<()> {
    match content {
        Content::Section { x, y, values, clip } => section::draw(frame, x, y, values, *clip),
        Content::Curves { curves, logarithmic } => curves::draw(frame, curves, *logarithmic),
        Content::Matrix { x, y, values, label } => {
            matrix::draw(frame, *x, *y, values, label);
            Ok(())
        }
        Content::Map { stations, weights, weight_label, marks } => {
            map::draw(frame, stations, weights, weight_label, marks)
        }
    }
}
