//! Stations and other positions from above.

use redatum_error::{Result, ensure};

use crate::axis::{Axis, extent};
use crate::colour::{self, SERIES, WEIGHT};
use crate::frame::Frame;
use crate::shape::{Pen, Point, Shape};

/// Open, so that a station in the same place shows through: a triangle, a cross, a diamond and a square.
const SYMBOLS: [&[Point]; 4] = [
    &[[0.0, 1.2], [-1.1, -0.7], [1.1, -0.7], [0.0, 1.2]],
    &[[-0.8, -0.8], [0.8, 0.8], [0.0, 0.0], [0.8, -0.8], [-0.8, 0.8]],
    &[[0.0, 1.0], [-1.0, 0.0], [0.0, -1.0], [1.0, 0.0], [0.0, 1.0]],
    &[[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8], [-0.8, -0.8]],
];

pub fn draw(
    frame: &mut Frame,
    stations: &[Point],
    weights: &[f64],
    weight_label: &str,
    marks: &[(String, Vec<Point>)],
) -> Result<()> {
    let (count, found) = (stations.len(), weights.len());
    ensure!(found == 0 || found == count, "the map has {count} stations but {found} weights; give one each or none");
    let finite = |point: &&Point| point[0].is_finite() && point[1].is_finite();
    let all = || stations.iter().chain(marks.iter().flat_map(|set| &set.1)).filter(finite);
    let ranges = [0, 1].map(|axis| Axis::new(extent(all().map(|point| point[axis]))));
    // Widening the shorter range, rather than narrowing the frame, keeps a straight line of stations readable.
    let scale = 1.12 * (ranges[0].half_span() / frame.size[0]).max(ranges[1].half_span() / frame.size[1]);
    let [x, y] = [0, 1].map(|axis| ranges[axis].with_half_span(scale * frame.size[axis]));
    let place = |frame: &Frame, point: &Point| frame.place(x.share(point[0]), y.share(point[1]));
    frame.axes(x, y);
    let colours = Axis::new(match extent(weights.iter().copied()) {
        // Rounding in equal weights must not look like a pattern.
        [low, high] if high - low < 1e-4 * high.abs() => [high; 2],
        range => range,
    });
    if found > 0 {
        frame.colour_bar(colours, WEIGHT, weight_label);
    }
    let mut layers = vec![Vec::new()];
    for (index, station) in stations.iter().enumerate().filter(|(_, station)| finite(station)) {
        let colour = weights.get(index).map_or(SERIES[0], |&weight| colour::along(WEIGHT, colours.share(weight)));
        layers[0].push(Shape::Line(vec![place(frame, station)], Pen::solid(colour, size(count))));
    }
    for (set, (_, points)) in marks.iter().enumerate() {
        let mark = |point| {
            let (outline, pen) = symbol(set, place(frame, point), size(points.len()));
            Shape::Line(outline, pen)
        };
        layers.push(points.iter().filter(finite).map(mark).collect());
    }
    // A small set goes over a large one, which would bury it. Of equal sets, the stations go on top.
    layers.sort_by_key(Vec::len);
    frame.shapes.extend(layers.into_iter().rev().flatten());
    let dot = Pen::solid(if found == 0 { SERIES[0] } else { colour::along(WEIGHT, 0.5) }, 6.0);
    let first = (count > 0 && !marks.is_empty()).then(|| ("stations", vec![[0.0; 2]], dot));
    frame.legend(first.into_iter().chain(marks.iter().enumerate().map(|(set, (label, _))| {
        let (outline, pen) = symbol(set, [0.0; 2], 5.0);
        (label.as_str(), outline, pen)
    })));
    Ok(())
}

/// Shrinks the symbols of a large set so that a grid of them stays apart.
fn size(count: usize) -> f64 {
    (170.0 / (count as f64).sqrt()).clamp(2.2, 6.0)
}

fn symbol(set: usize, [x, y]: Point, size: f64) -> (Vec<Point>, Pen) {
    let outline = SYMBOLS[set % SYMBOLS.len()].iter().map(|at| [x + size * at[0], y + size * at[1]]).collect();
    (outline, Pen::solid(SERIES[1 + set % (SERIES.len() - 1)], size / 3.8))
}
