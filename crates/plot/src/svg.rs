//! Shapes as an SVG that refers to no other file.

use base64::prelude::{BASE64_STANDARD, Engine};
use redatum_error::Result;

use crate::shape::{DENSITY, Pen, Point, Shape};
use crate::{font, raster};

pub fn render(shapes: &[Shape], [width, height]: Point) -> Result<Vec<u8>> {
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"
 width="{width}" height="{height}" viewBox="0 0 {width} {height}"
 font-family="DejaVu Sans, Verdana, sans-serif" stroke-linejoin="round">
<rect width="{width}" height="{height}" fill="white"/>
"#
    );
    for shape in shapes {
        svg += &element(shape)?;
        svg.push('\n');
    }
    Ok((svg + "</svg>\n").into_bytes())
}

fn element(shape: &Shape) -> Result<String> {
    Ok(match shape {
        Shape::Line(points, pen) => line(points, *pen),
        Shape::Text { text, at: [x, y], size, anchor, upright } => {
            let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            let (anchor, drop) = (["start", "middle", "end"][(2.0 * anchor) as usize], font::BASELINE * size);
            let turn = if *upright { " rotate(-90)" } else { "" };
            let place = format!(r#"transform="translate({x:.1} {y:.1}){turn}" y="{drop:.1}""#);
            format!(r#"<text {place} font-size="{size}" text-anchor="{anchor}">{text}</text>"#)
        }
        Shape::Image { at: [x, y], pixels } => {
            let (width, height) = (pixels.ncols() as f64 / DENSITY, pixels.nrows() as f64 / DENSITY);
            let link = format!("data:image/png;base64,{}", BASE64_STANDARD.encode(raster::encode(pixels)?));
            format!(r#"<image x="{x}" y="{y}" width="{width}" height="{height}" xlink:href="{link}"/>"#)
        }
    })
}

fn line(points: &[Point], Pen { colour: [red, green, blue], width, dash }: Pen) -> String {
    let colour = format!("#{red:02x}{green:02x}{blue:02x}");
    if let [[x, y]] = points {
        return format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{:.2}" fill="{colour}"/>"#, width / 2.0);
    }
    let points: Vec<_> = points.iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
    let ends = dash.map_or(r#"stroke-linecap="round""#.into(), |[on, off]| format!(r#"stroke-dasharray="{on} {off}""#));
    format!(
        r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="{width:.2}" {ends}/>"#,
        points.join(" ")
    )
}
