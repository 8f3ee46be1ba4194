//! Shapes as the pixels of a PNG.

use ndarray::{Array2, s};
use redatum_error::{Error, ErrorKind, Result};

use crate::colour::{self, BLACK, Colour, WHITE};
use crate::font;
use crate::shape::{DENSITY, Pen, Point, Shape};

pub fn render(shapes: &[Shape], size: Point) -> Result<Vec<u8>> {
    let [width, height] = size.map(|length| (length * DENSITY) as usize);
    let mut page = Array2::from_elem((height, width), WHITE);
    for shape in shapes {
        match shape {
            Shape::Line(points, pen) => stroke(&mut page, points, *pen),
            Shape::Text { text, at, size, anchor, upright } => {
                let ([x, y], size) = (at.map(|length| (length * DENSITY).round()), size * DENSITY);
                let (start, drop) = ((anchor * font::width(text, size)).round(), (font::BASELINE * size).round());
                font::trace(text, size, |along, down, cover| {
                    let (along, down) = (along - start, down + drop);
                    let [column, row] = if *upright { [x + down, y - along] } else { [x + along, y + down] };
                    blend(&mut page, row as isize, column as isize, BLACK, cover);
                });
            }
            Shape::Image { at, pixels } => {
                let [left, top] = at.map(|length| (length * DENSITY) as usize);
                page.slice_mut(s![top..top + pixels.nrows(), left..left + pixels.ncols()]).assign(pixels);
            }
        }
    }
    encode(&page)
}

/// `pixels` is `[row, column]`, stored by rows.
pub fn encode(pixels: &Array2<Colour>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, pixels.ncols() as u32, pixels.nrows() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let written = encoder.write_header().and_then(|mut writer| {
        writer.write_image_data(pixels.as_slice().unwrap_or_default().as_flattened())?;
        writer.finish()
    });
    written.map_err(|cause| Error::new(ErrorKind::Io, format!("encoding a PNG failed: {cause}")))?;
    Ok(bytes)
}

#[inline]
fn blend(page: &mut Array2<Colour>, row: isize, column: isize, colour: Colour, cover: f64) {
    if let Some(pixel) = page.get_mut((row as usize, column as usize)) {
        *pixel = colour::mix(*pixel, colour, cover.min(1.0));
    }
}

/// Covers each pixel by its distance from the line, which smooths the edges and rounds the joints.
fn stroke(page: &mut Array2<Colour>, points: &[Point], pen: Pen) {
    let reach = pen.width * DENSITY / 2.0 + 0.5;
    let mut travelled = 0.0;
    for ends in points.windows(points.len().clamp(1, 2)) {
        let [from, to] = [ends[0], ends[ends.len() - 1]].map(|end| end.map(|length| length * DENSITY - 0.5));
        // Walking the longer direction, u, leaves only a few pixels to visit in the shorter, v.
        let steep = (to[1] - from[1]).abs() > (to[0] - from[0]).abs();
        let [[u0, v0], [u1, v1]] = [from, to].map(|[x, y]| if steep { [y, x] } else { [x, y] });
        let (du, dv) = (u1 - u0, v1 - v0);
        let length = (du * du + dv * dv).sqrt().max(1e-9);
        let (cos, sin) = (du / length, dv / length);
        let (slope, half) = if du.abs() < 1e-9 { (0.0, reach) } else { (dv / du, reach / cos.abs()) };
        for u in (u0.min(u1) - reach) as isize + 1..(u0.max(u1) + reach) as isize + 1 {
            let a = u as f64 - u0;
            let middle = v0 + a * slope;
            for v in (middle - half) as isize + 1..(middle + half) as isize + 1 {
                let b = v as f64 - v0;
                let along = (a * cos + b * sin).clamp(0.0, length);
                let (off_u, off_v) = (a - along * cos, b - along * sin);
                let cover = reach - (off_u * off_u + off_v * off_v).sqrt();
                if cover > 0.0 && pen.dash.is_none_or(|[on, off]| (travelled + along) / DENSITY % (on + off) < on) {
                    let (row, column) = if steep { (u, v) } else { (v, u) };
                    blend(page, row, column, pen.colour, cover);
                }
            }
        }
        travelled += length;
    }
}
