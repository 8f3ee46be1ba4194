//! A velocity model in SEG-Y or SU: a trace for each column of a section or a cube, in any order.

use std::path::Path;

use ndarray::{Array2, Axis};
use redatum_error::{ErrorKind, Result, bad_input, ensure, warn};
use redatum_segy::{ColumnHeader, Container, Layout, ModelAxes, Overrides, SegyFile};
use redatum_seismic::geometry::Dimensions;
use redatum_store::labels::Steps;

use super::lattice::{Place, ROUNDING, lay};
use super::stated::{Nodes, StatedModel, Units};
use super::{ModelGrid, listed};

pub(super) fn open(path: &Path) -> Result<SegyFile> {
    // The interval is no time, so it is not judged as one.
    SegyFile::open(path, &Overrides { dt: Some(1.0), ..Overrides::default() })
}

pub(super) fn read(path: &Path, grid: &ModelGrid, survey: Dimensions) -> Result<StatedModel> {
    let file = open(path).map_err(|error| match Container::of(path) {
        None if error.kind() == ErrorKind::Input => {
            bad_input!("{error}. For a model of raw floats, give `model_shape`")
        }
        _ => error,
    })?;
    let Layout { traces, samples, .. } = *file.layout();
    ensure!(traces * samples as u64 <= 1 << 30, "{} has more than 2^30 samples", path.display());
    let mut values = Array2::zeros((traces as usize, samples));
    file.visit(0..traces, |place, trace| {
        trace.decode(values.row_mut(place).as_slice_mut().expect("standard order"));
        Ok(())
    })?;
    let headers = file.column_headers()?;
    let columns = Columns { name: path.display().to_string(), values, places: places_of(&headers), headers };
    let mut model = columns.arrange(file.model_axes()?, grid, survey).map_err(|error| error.within(path.display()))?;
    if file.layout().units == redatum_segy::Units::Feet {
        model.units = Units::Feet;
    }
    Ok(model)
}

/// The traces in the file's order.
struct Columns {
    name: String,
    /// `[trace, depth]`
    values: Array2<f32>,
    headers: Vec<ColumnHeader>,
    /// One for each trace, if any pair of coordinates changes from trace to trace.
    places: Option<Vec<Place>>,
}

impl Columns {
    fn arrange(self, axes: ModelAxes, grid: &ModelGrid, survey: Dimensions) -> Result<StatedModel> {
        // The headers describe traces that run downwards. Other traces are only an array.
        if grid.axes.last().is_some_and(|last| !last.eq_ignore_ascii_case(&'z')) {
            if !grid.shape.is_empty() {
                return super::raw::fold(self.values.into_iter().collect(), grid);
            }
            return Ok(StatedModel::new(self.values.into_dyn().permuted_axes(grid.order(2)?)));
        }
        let mut model = match self.by_places() {
            Some(Ok(model)) => model,
            Some(Err(error)) if grid.spacing.is_empty() || survey == Dimensions::Three && grid.shape.is_empty() => {
                return Err(error);
            }
            Some(Err(error)) => {
                warn!("{}: its coordinates are not used, since {error}", self.name);
                self.by_order(grid)?
            }
            None => self.by_order(grid)?,
        };
        let (nx, ny, nz) = model.values.dim();
        let shape = if model.is_section { vec![nx, nz] } else { vec![nx, ny, nz] };
        ensure!(
            grid.shape.is_empty() || grid.shape == shape,
            "by its headers it has {} nodes, not the {} of `model_shape`; leave that out",
            listed(&shape),
            listed(&grid.shape)
        );
        self.place_by_su(&mut model, axes);
        match axes.depth_step {
            Some(step) => model.set_steps(2, Steps { first: axes.first_depth.unwrap_or(0.0), step }),
            None => model.nodes[2].first = axes.first_depth,
        }
        // A zero in a header may only mean that nobody set it.
        model.nodes[2].first = model.nodes[2].first.filter(|&first| first != 0.0);
        model.knows_depth = true;
        Ok(model)
    }

    /// The model on the map, if the traces have coordinates.
    fn by_places(&self) -> Option<Result<StatedModel>> {
        let places = self.places.as_ref()?;
        // In thousandths of a metre, coordinates can be compared exactly.
        let keys = |place: &Place| [place.x, place.y].map(|metres| (metres * 1e3).round() as i64);
        let orders = [self.by_lines(), sorted(&places.iter().map(keys).collect::<Vec<_>>()), Some(in_rows(places))];
        let mut refusal = None;
        for traces in orders.into_iter().flatten() {
            let mut model = self.select(&traces);
            match lay(&mut model, traces.mapv(|trace| places[trace]).view()) {
                Ok(()) => return Some(Ok(model)),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        refusal.map(Err)
    }

    /// The traces `[inline, crossline]`, if their numbers fill a grid.
    fn by_lines(&self) -> Option<Array2<usize>> {
        sorted(&self.headers.iter().map(|header| header.lines.map(i64::from)).collect::<Vec<_>>())
    }

    /// The model where coordinates do not tell: by line numbers, by `model_shape`, or as one section.
    fn by_order(&self, grid: &ModelGrid) -> Result<StatedModel> {
        let Some(traces) = self.by_lines().filter(|traces| traces.ncols() > 1) else {
            if grid.shape.len() == 3 {
                let samples = self.values.ncols();
                ensure!(
                    grid.shape[2] == samples,
                    "its traces have {samples} samples, so `model_shape` must end in that"
                );
                return super::raw::fold(self.values.iter().copied().collect(), grid);
            }
            let counts = [0, 1].map(|line| distinct(self.headers.iter().map(|header| header.lines[line].into())).len());
            if counts[0] > 1 && counts[0] + counts[1] < self.headers.len() {
                return Err(bad_input!(
                    "its {} traces are not one for each of its {} inlines and {} crosslines. Fill it to a whole cube",
                    self.headers.len(),
                    counts[0],
                    counts[1]
                ));
            }
            return grid.order(2).map(|_| StatedModel::new(self.values.clone().into_dyn()));
        };
        if grid.axes.is_empty() {
            warn!(
                "{}: it has no coordinates, so its inline numbers are taken to rise along x, and its crossline numbers \
                 along y. Confirm that with `model_axes` x,y,z, or give y,x,z",
                self.name
            );
        }
        Ok(StatedModel::new(self.select(&traces).values.into_dyn().permuted_axes(grid.order(3)?)))
    }

    /// Takes SU's `d2` and `f2` where coordinates do not tell, and warns where they contradict them.
    fn place_by_su(&self, model: &mut StatedModel, axes: ModelAxes) {
        let Some(step) = axes.trace_step.filter(|_| model.is_section) else { return };
        let Nodes { first: Some(first), spacing: Some(spacing) } = model.nodes[0] else {
            model.set_steps(0, Steps { first: axes.first_trace.unwrap_or(0.0), step });
            model.nodes[0].first = model.nodes[0].first.filter(|&first| first != 0.0);
            return;
        };
        let cells = (model.values.len_of(Axis(0)) - 1) as f64;
        let is_moved =
            axes.first_trace.is_some_and(|own| (own.min(own + step * cells) - first).abs() > ROUNDING * spacing);
        if (step.abs() - spacing).abs() * cells > ROUNDING * spacing || is_moved && model.rotation.is_none() {
            warn!(
                "{}: its coordinates are used, which run from {first} m every {spacing} m, but f2 and d2 say {} and {step}. \
                 `model_origin` and `model_spacing` decide",
                self.name,
                axes.first_trace.unwrap_or(0.0)
            );
        }
    }

    /// The model whose columns are these traces.
    fn select(&self, traces: &Array2<usize>) -> StatedModel {
        let (rows, columns) = traces.dim();
        let depths = self.values.ncols();
        let values = traces.iter().flat_map(|&trace| self.values.row(trace)).copied().collect();
        let shape = if columns == 1 { vec![rows, depths] } else { vec![rows, columns, depths] };
        StatedModel::new(ndarray::ArrayD::from_shape_vec(shape, values).expect("a column for each trace"))
    }
}

/// Of the CDPs, the receivers and the sources, the first whose place changes from trace to trace.
fn places_of(headers: &[ColumnHeader]) -> Option<Vec<Place>> {
    let varies = |&which: &usize| headers.iter().any(|header| header.places[which] != headers[0].places[which]);
    let which = (0..3).find(varies)?;
    Some(headers.iter().map(|header| Place { x: header.places[which][0], y: header.places[which][1] }).collect())
}

fn distinct(keys: impl Iterator<Item = i64>) -> Vec<i64> {
    let mut keys: Vec<_> = keys.collect();
    keys.sort_unstable();
    keys.dedup();
    keys
}

/// The traces in the order of two keys, if each pair of keys has exactly one. A line is a single column.
fn sorted(keys: &[[i64; 2]]) -> Option<Array2<usize>> {
    let [rows, columns] = [0, 1].map(|which| distinct(keys.iter().map(|key| key[which])).len());
    let mut traces: Vec<_> = (0..keys.len()).collect();
    traces.sort_by_key(|&trace| keys[trace]);
    let is_each_once = traces.windows(2).all(|pair| keys[pair[0]] != keys[pair[1]]);
    let traces = Array2::from_shape_vec((rows, columns), traces).ok().filter(|_| is_each_once)?;
    Some(if rows == 1 { traces.reversed_axes() } else { traces })
}

/// The traces in the file's order, in rows that end where the next step goes another way than the first.
fn in_rows(places: &[Place]) -> Array2<usize> {
    let step = places[1].minus(places[0]);
    let turn = places.windows(2).position(|pair| pair[1].minus(pair[0]).dot(step) <= 0.0);
    let columns = turn.map(|last| last + 1).filter(|&columns| places.len().is_multiple_of(columns)).unwrap_or(1);
    Array2::from_shape_fn((places.len() / columns, columns), |(row, column)| row * columns + column)
}
