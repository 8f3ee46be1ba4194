//! A velocity model in an array, with the axis names and coordinates that it has.

use std::f64::consts::FRAC_PI_2;
use std::path::Path;

use ndarray::{Array2, ArrayD};
use redatum_error::{Result, bad_input, ensure};
use redatum_store::SavedArray;
use redatum_store::labels::{Coordinate, Direction, Labels};

use super::lattice::{Place, lay};
use super::stated::{StatedModel, Units};
use super::{ModelGrid, listed};

pub(super) fn read(path: &Path, array: &SavedArray, grid: &ModelGrid) -> Result<StatedModel> {
    let values = array.read_all()?.mapv(|value| value as f32);
    arrange(values, array.labels(), grid).map_err(|error| error.within(path.display()))
}

fn arrange(values: ArrayD<f32>, labels: &Labels, grid: &ModelGrid) -> Result<StatedModel> {
    let shape = values.shape().to_vec();
    if shape.len() == 1 && !grid.shape.is_empty() {
        return super::raw::fold(values.into_iter().collect(), grid);
    }
    ensure!((2..=3).contains(&shape.len()), "its shape is {shape:?}, but a model has 2 or 3 axes");
    let order = order_of(labels, grid, shape.len())?;
    let values = values.permuted_axes(order.clone());
    ensure!(
        grid.shape.is_empty() || grid.shape == values.shape(),
        "it has {} nodes, not the {} of `model_shape`; leave that out, or check `model_axes`",
        listed(values.shape()),
        listed(&grid.shape)
    );
    let mut model = StatedModel::new(values);
    model.units = labels.units().map_or(Units::Unknown, |units| Units::Named(units.into()));
    let (&depth, lateral) = order.split_last().expect("two or three axes");
    model.knows_depth =
        labels.direction(depth) == Some(Direction::Z) || lateral.iter().all(|&axis| labels.direction(axis).is_some());

    let metres = |direction, axes: &[usize]| {
        let coordinate = labels.grid_coordinate(direction, axes)?.filter(|coordinate| !coordinate.is_index());
        coordinate.map(Coordinate::in_metres).transpose()
    };
    let steps = |direction, axis| metres(direction, &[axis])?.map_or(Ok(None), |coordinate| coordinate.steps());
    if let Some(steps) = steps(Direction::Z, depth)? {
        model.set_steps(2, steps);
    }
    // An x and a y for each column, as a rotated grid or an oblique section has them.
    if let (Some(x), Some(y)) = (metres(Direction::X, lateral)?, metres(Direction::Y, lateral)?) {
        let [x, y] = [x, y].map(|own| if own.axes == lateral { own.values } else { own.values.reversed_axes() });
        let places = x.iter().zip(&y).map(|(&x, &y)| Place { x, y }).collect();
        let (rows, columns, _) = model.values.dim();
        lay(&mut model, Array2::from_shape_vec((rows, columns), places).expect("one for each column").view())?;
        return Ok(model);
    }
    if let Some(steps) = steps(Direction::X, lateral[0])? {
        model.set_steps(0, steps);
    }
    match (steps(Direction::Y, lateral[lateral.len() - 1])?, model.is_section) {
        (Some(steps), false) => model.set_steps(1, steps),
        // A section that runs north.
        (Some(steps), true) => {
            model.set_steps(0, steps);
            model.nodes[1].first = model.nodes[0].first.take();
            model.rotation = Some(FRAC_PI_2);
        }
        (None, _) => {}
    }
    Ok(model)
}

/// Where x, y and z, or x and z, stand among the array's axes.
fn order_of(labels: &Labels, grid: &ModelGrid, axes: usize) -> Result<Vec<usize>> {
    let names = labels.axis_names();
    if let Some(axis) = (0..axes).find(|&axis| labels.is_time(axis)) {
        return Err(bad_input!(
            "its axis {:?} is of times; convert the model to interval velocities in depth",
            names[axis]
        ));
    }
    let directions: Vec<_> = (0..axes).map(|axis| labels.direction(axis)).collect();
    ensure!(
        axes == 3 || !(directions.contains(&Some(Direction::X)) && directions.contains(&Some(Direction::Y))),
        "its axes are x and y, but a 2D model needs x and z. If y is depth, rename it z"
    );
    let wanted =
        if axes == 2 { &[Direction::X, Direction::Z][..] } else { &[Direction::X, Direction::Y, Direction::Z] };
    let only_axis = |&wanted: &Direction| {
        let mut found = (0..axes).filter(|&axis| directions[axis] == Some(wanted));
        found.next().filter(|_| found.next().is_none())
    };
    let named: Vec<_> = wanted.iter().map(only_axis).collect();
    let given = grid.order(axes)?;
    let mut unnamed = given.iter().copied().filter(|&axis| !named.contains(&Some(axis)));
    let order: Vec<_> = named.iter().filter_map(|axis| axis.or_else(|| unnamed.next())).collect();
    let own = |axis| super::direction_names(axes)[order.iter().position(|&other| other == axis).unwrap_or(0)];
    ensure!(
        grid.axes.is_empty() || order == given,
        "by their names or coordinates its axes are {}, which `model_axes` {} contradicts. Leave out the flag; if the \
         names are wrong, rename them",
        listed(&(0..axes).map(own).collect::<Vec<_>>()),
        listed(&grid.axes)
    );
    Ok(order)
}
