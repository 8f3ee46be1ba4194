//! What surrounds the data of a panel: axes, titles, colour bar and legend.

use crate::Panel;
use crate::axis::Axis;
use crate::colour::{self, BLACK, Colour};
use crate::font;
use crate::shape::{DENSITY, Pen, Point, Shape};

pub const PANEL_WIDTH: f64 = 560.0;
const RULE: Pen = Pen::solid(BLACK, 1.0);
const SMALL: f64 = 12.0;
const LABEL: f64 = 13.0;
/// Beyond this the colours repeat, and a key would name two curves.
const MOST_KEYS: usize = colour::SERIES.len();

pub struct Frame<'a> {
    panel: &'a Panel,
    /// The top left of the data.
    pub corner: Point,
    pub size: Point,
    pub downwards: bool,
    /// How far down the page the panel reaches.
    pub end: f64,
    pub shapes: Vec<Shape>,
}

impl<'a> Frame<'a> {
    pub fn new(panel: &'a Panel, [left, top]: Point, height: f64) -> Self {
        let (corner, size) = ([left + 100.0, top + 32.0], [360.0, height]);
        Self { panel, corner, size, downwards: false, end: corner[1] + height + 56.0, shapes: Vec::new() }
    }

    /// Gives the data the room of a colour bar.
    pub fn widen(&mut self) {
        self.size[0] += 60.0;
    }

    /// The point at these shares of the axes.
    pub fn place(&self, x: f64, y: f64) -> Point {
        let down = if self.downwards { y } else { 1.0 - y };
        [self.corner[0] + x * self.size[0], self.corner[1] + down * self.size[1]]
    }

    pub fn axes(&mut self, x: Axis, y: Axis) {
        let ([left, top], [width, height]) = (self.corner, self.size);
        let (middle, bottom) = (left + width / 2.0, top + height);
        self.outline(self.corner, self.size);
        for (share, label) in x.labels(width, |label| (font::width(label, SMALL) + 18.0).max(44.0)) {
            let at = left + share * width;
            self.shapes.push(Shape::Line(vec![[at, bottom], [at, bottom + 5.0]], RULE));
            self.shapes.push(Shape::text(&label, [at, bottom + 15.0], SMALL, 0.5, width));
        }
        for share in y.minor() {
            let [_, at] = self.place(0.0, share);
            self.shapes.push(Shape::Line(vec![[left, at], [left - 2.5, at]], Pen::solid(BLACK, 0.6)));
        }
        self.scale(y, left, -1.0, &self.panel.y_label);
        self.shapes.push(Shape::text(&self.panel.x_label, [middle, bottom + 36.0], LABEL, 0.5, width));
        self.shapes.push(Shape::text(&self.panel.title, [middle, top - 16.0], 15.0, 0.5, width + 80.0));
    }

    /// Comes after the axes, as it always runs upwards.
    pub fn colour_bar(&mut self, axis: Axis, scale: &[Colour], label: &str) {
        let (at, size) = ([self.corner[0] + self.size[0] + 10.0, self.corner[1]], [10.0, self.size[1]]);
        let last = size[1] * DENSITY - 1.0;
        self.shapes.push(Shape::image(at, size, |(row, _)| colour::along(scale, 1.0 - row as f64 / last)));
        self.outline(at, size);
        self.downwards = false;
        self.scale(axis, at[0] + size[0], 1.0, label);
    }

    /// Goes below the axes, where it hides no data. Each key is a label and its symbol about the origin.
    pub fn legend<'k>(&mut self, keys: impl Iterator<Item = (&'k str, Vec<Point>, Pen)>) {
        let mut keys: Vec<_> = keys.filter(|key| !key.0.is_empty()).collect();
        let more = format!("and {} more", keys.len().saturating_sub(MOST_KEYS));
        let rest = (keys.len() > MOST_KEYS).then_some((more.as_str(), Vec::new(), RULE));
        keys.truncate(MOST_KEYS);
        let ([left, _], room, mut x) = (self.corner, self.size[0], f64::INFINITY);
        for (label, symbol, pen) in keys.into_iter().chain(rest) {
            let width = 32.0 + font::width(&font::fit(label, SMALL, room - 32.0), SMALL);
            if x + width > left + room {
                (x, self.end) = (left, self.end + 18.0);
            }
            let y = self.end - 16.0;
            self.shapes.push(Shape::Line(symbol.iter().map(|at| [x + 13.0 + at[0], y + at[1]]).collect(), pen));
            self.shapes.push(Shape::text(label, [x + 32.0, y], SMALL, 0.0, room - 32.0));
            x += width + 16.0;
        }
    }

    /// Ticks and a title along the upright edge at `edge`, to its left if `side` is −1 and to its right if 1.
    fn scale(&mut self, axis: Axis, edge: f64, side: f64, title: &str) {
        let mut widest: f64 = 0.0;
        for (share, label) in axis.labels(self.size[1], |_| 34.0) {
            let [_, at] = self.place(0.0, share);
            widest = widest.max(font::width(&label, SMALL));
            self.shapes.push(Shape::Line(vec![[edge, at], [edge + 5.0 * side, at]], RULE));
            self.shapes.push(Shape::text(&label, [edge + 8.0 * side, at], SMALL, (1.0 - side) / 2.0, PANEL_WIDTH));
        }
        let reach = (widest + 22.0).min(81.0 - 10.0 * side);
        self.shapes.push(Shape::upright(title, [edge + reach * side, self.place(0.0, 0.5)[1]], LABEL, self.size[1]));
    }

    fn outline(&mut self, [left, top]: Point, [width, height]: Point) {
        let (right, bottom) = (left + width, top + height);
        let corners = vec![[left, top], [right, top], [right, bottom], [left, bottom], [left, top]];
        self.shapes.push(Shape::Line(corners, RULE));
    }
}
