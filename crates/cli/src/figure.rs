//! Gathers side by side, in a font that ships with the program.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use ndarray::Array2;
use plotters::prelude::*;
use plotters::style::register_font;
use redatum_error::{Error, ErrorKind, Result};

const PANEL: (u32, u32) = (440, 620);
const FONT: &str = "sans-serif";
/// The share of the largest amplitude at which the colours saturate.
const CLIP: f32 = 0.6;

type Drawn = Result<(), Box<dyn std::error::Error>>;

/// Panels of one line of stations, at one colour scale.
pub struct Gathers {
    pub title: String,
    /// Of each trace, evenly spaced.
    pub x: Vec<f64>,
    pub dt: f64,
    /// Each with its title and `[trace, time]`.
    pub panels: Vec<(String, Array2<f32>)>,
}

impl Gathers {
    pub fn write_png(&self, path: &Path) -> Result<()> {
        let (width, height) = (PANEL.0 * self.panels.len() as u32, PANEL.1);
        let mut pixels = vec![0; 3 * (width * height) as usize];
        let file = File::create(path).map_err(|cause| Error::io(path.display(), &cause))?;
        let write = || -> Drawn {
            self.draw(&BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area())?;
            let mut encoder = png::Encoder::new(BufWriter::new(file), width, height);
            encoder.set_color(png::ColorType::Rgb);
            let mut writer = encoder.write_header()?;
            writer.write_image_data(&pixels)?;
            Ok(writer.finish()?)
        };
        write().map_err(|cause| Error::new(ErrorKind::Io, format!("{}: {cause}", path.display())))
    }

    fn draw(&self, page: &DrawingArea<BitMapBackend<'_>, plotters::coord::Shift>) -> Drawn {
        register_font(FONT, FontStyle::Normal, dejavu::sans::regular()).map_err(|_| "the font is damaged")?;
        page.fill(&WHITE)?;
        let areas = page.margin(10, 0, 0, 0).titled(&self.title, (FONT, 22))?.split_evenly((1, self.panels.len()));
        let clip =
            CLIP * self.panels.iter().flat_map(|panel| &panel.1).fold(0.0, |largest, value| value.abs().max(largest));
        for (area, (title, traces)) in areas.iter().zip(&self.panels) {
            let (first, last, duration) = (self.x[0], self.x[self.x.len() - 1], (traces.ncols() - 1) as f64 * self.dt);
            let mut chart = ChartBuilder::on(area)
                .caption(title, (FONT, 18))
                .margin(14)
                .x_label_area_size(44)
                .y_label_area_size(54)
                .build_cartesian_2d(first..last, duration..0.0)?;
            let plot = chart.plotting_area().strip_coord_spec();
            let (width, height) = plot.dim_in_pixel();
            for (column, row) in ndarray::indices((width as usize, height as usize)) {
                let trace = (column as f32 / (width - 1) as f32 * (traces.nrows() - 1) as f32).round() as usize;
                let sample = row as f32 / height as f32 * (traces.ncols() - 1) as f32;
                let (before, after) = (traces[[trace, sample as usize]], traces[[trace, sample as usize + 1]]);
                plot.draw_pixel(
                    (column as i32, row as i32),
                    &colour((before + (after - before) * sample.fract()) / clip),
                )?;
            }
            let mut axes = chart.configure_mesh();
            axes.disable_mesh().label_style((FONT, 15)).x_labels(7).x_label_formatter(&|x| format!("{x:.0}"));
            axes.x_desc("x (m)").y_desc("time (s)").draw()?;
        }
        Ok(page.present()?)
    }
}

/// Blue through white to red, from −1 to 1.
fn colour(value: f32) -> RGBColor {
    let full: [f32; 3] = if value < 0.0 { [20.0, 60.0, 160.0] } else { [180.0, 20.0, 30.0] };
    let [red, green, blue] = full.map(|part| (255.0 + (part - 255.0) * value.abs().min(1.0)) as u8);
    RGBColor(red, green, blue)
}
