//! Tables of numbers as people save them. A file gives what its clean twin would, or a message that names the cause.

mod header;
mod number;
mod rows;
mod velocities;
mod wavelet;

use std::path::Path;

use ndarray::Ix2;
use redatum_error::{Result, bad_input, ensure};
use redatum_seismic::geometry::Position;

use crate::SavedArray;
use crate::text::{decode, read_bytes};
use header::Wanted;
pub use velocities::read_velocities;
pub use wavelet::{TimeColumn, WaveletTable, read_wavelet};

/// The wanted columns of a file.
struct Table {
    /// What its header calls them; empty if it has none.
    names: Vec<String>,
    /// At least one, all of one length.
    rows: Vec<Vec<f64>>,
}

/// Stations or focal points.
#[derive(Clone, Debug, PartialEq)]
pub struct Positions {
    /// In the file's order.
    pub positions: Vec<Position>,
    /// Whether the file gave y. If not, y is zero.
    pub has_y: bool,
}

/// Reads a table with the columns x, y, z, or x, z.
///
/// # Errors
/// If the file cannot be read as that, or could mean two things.
pub fn read_positions(path: &Path) -> Result<Positions> {
    let rows = read(path, Wanted::Positions)?.rows;
    let has_y = rows[0].len() == 3;
    let position = |row: Vec<f64>| if has_y { [row[0], row[1], row[2]] } else { [row[0], 0.0, row[1]] };
    Ok(Positions { positions: rows.into_iter().map(position).collect(), has_y })
}

/// Reads a list of numbers: the only column of a table, or the one with one of these `names`.
///
/// # Errors
/// If the file cannot be read as that, or could mean two things.
pub fn read_column(path: &Path, names: &[&str]) -> Result<Vec<f64>> {
    Ok(read(path, Wanted::Column(names))?.rows.concat())
}

fn read(path: &Path, wanted: Wanted<'_>) -> Result<Table> {
    let bytes = read_bytes(path)?;
    let rows = if bytes.starts_with(b"\x93NUMPY") || path.extension().is_some_and(|end| end == "npz" || end == "mat") {
        from_array(SavedArray::open(path, None)?.read_all()?, wanted).map(|rows| Table { names: Vec::new(), rows })
    } else {
        decode(&bytes).and_then(|text| rows::parse(&text, wanted))
    };
    rows.map_err(|error| error.within(path.display()))
}

fn from_array(array: ndarray::ArrayD<f64>, wanted: Wanted<'_>) -> Result<Vec<Vec<f64>>> {
    let shape = array.shape().to_vec();
    if let Wanted::Velocities = wanted {
        ensure!(
            shape.len() == 2 && shape.contains(&2),
            "times and velocities need the shape [n, 2], but it is {shape:?}"
        );
        let table = if shape[1] == 2 { array } else { array.reversed_axes() };
        return Ok(table.rows().into_iter().map(|row| row.to_vec()).collect());
    }
    if let (Wanted::Wavelet, &[rows, columns]) = (wanted, &shape[..])
        && rows.min(columns) == 2
    {
        let table = if columns == 2 { array } else { array.reversed_axes() };
        return Ok(table.rows().into_iter().map(|row| row.to_vec()).collect());
    }
    if let Wanted::Column(_) | Wanted::Wavelet = wanted {
        ensure!(
            shape.iter().filter(|&&length| length > 1).count() <= 1,
            "a list needs one axis, but the shape is {shape:?}"
        );
        return Ok(array.iter().map(|&value| vec![value]).collect());
    }
    let table = if shape.len() == 1 { array.insert_axis(ndarray::Axis(0)) } else { array }.into_dimensionality::<Ix2>();
    let table = match table {
        Ok(table) if (2..=3).contains(&table.ncols()) => table,
        // A row for each coordinate, as PyLops has them.
        Ok(table) if (2..=3).contains(&table.nrows()) => table.reversed_axes(),
        _ => return Err(bad_input!("positions need the shape [n, 3], or [n, 2] for x and z, but it is {shape:?}")),
    };
    Ok(table.rows().into_iter().map(|row| row.to_vec()).collect())
}
