//! Lines over a linear or a logarithmic axis.

use redatum_error::{Result, ensure};

use crate::Curve;
use crate::axis::{Axis, Ticks, extent};
use crate::colour::SERIES;
use crate::frame::Frame;
use crate::shape::{Pen, Shape};

pub fn draw(frame: &mut Frame, curves: &[Curve], logarithmic: bool) -> Result<()> {
    for (number, Curve { x, y, .. }) in (1..).zip(curves) {
        ensure!(x.len() == y.len(), "curve {number} has {} x but {} y values; they must pair up", x.len(), y.len());
    }
    let height = |&y: &f64| if logarithmic { y.log10() } else { y };
    let xs = || curves.iter().flat_map(|curve| curve.x.iter().copied());
    let mut across = Axis::new(extent(xs()));
    if across.half_span() >= 1.0 && xs().all(|x| x.fract() == 0.0) {
        across.ticks = Ticks::Whole;
    }
    let [low, high] = extent(curves.iter().flat_map(|curve| &curve.y).map(height));
    let mut up = Axis::new([low, high]);
    up = up.with_half_span(1.08 * up.half_span());
    if logarithmic {
        let margin = if low == high { 0.5 } else { 0.0 };
        up = Axis::new([(low - margin).floor(), (high + margin).ceil()]);
        up.ticks = Ticks::Powers;
    }
    frame.widen();
    frame.axes(across, up);
    for (index, Curve { x, y, .. }) in curves.iter().enumerate() {
        let points: Vec<_> = x.iter().zip(y).map(|(&x, y)| frame.place(across.share(x), up.share(height(y)))).collect();
        let pen = pen(index, curves.len());
        for run in points.split(|[x, y]| !(x + y).is_finite()).filter(|run| !run.is_empty()) {
            let pen = if run.len() == 1 { Pen::solid(pen.colour, 3.0 * pen.width) } else { pen };
            frame.shapes.push(Shape::Line(run.to_vec(), pen));
        }
    }
    let keys = curves.iter().enumerate();
    frame.legend(keys.map(|(index, curve)| (&*curve.label, vec![[-13.0, 0.0], [13.0, 0.0]], pen(index, curves.len()))));
    Ok(())
}

/// Later curves are thinner and broken, so that an equal curve shows beneath. A crowd reads better as fine lines.
fn pen(index: usize, count: usize) -> Pen {
    let colour = SERIES[index % SERIES.len()];
    match index {
        _ if count > SERIES.len() => Pen::solid(colour, 0.7),
        0 => Pen::solid(colour, 2.0),
        _ => Pen { colour, width: 1.5, dash: Some([[6.0, 4.0], [2.0, 4.0], [9.0, 5.0]][(index - 1) % 3]) },
    }
}
