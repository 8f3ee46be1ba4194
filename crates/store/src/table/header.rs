//! Which columns of a table are the wanted ones.

use redatum_error::{Result, bad_input, ensure};

const X: &[&str] = &["x", "easting", "east"];
const Y: &[&str] = &["y", "northing", "north"];
/// Not elevation, which points up.
const Z: &[&str] = &["z", "depth"];

pub(super) fn is_metres(unit: &str) -> bool {
    ["m", "metre", "metres", "meter", "meters"].contains(&unit)
}

#[derive(Clone, Copy)]
pub(super) enum Wanted<'a> {
    /// x, y, z or x, z.
    Positions,
    /// One column, which among several has one of these names.
    Column(&'a [&'a str]),
}

impl Wanted<'_> {
    /// Whether these cells name at least the first of the wanted columns.
    pub fn is_header(self, cells: &[String]) -> bool {
        let has = |names: &[&str]| cells.iter().any(|cell| names.contains(&name_and_unit(cell).0.as_str()));
        match self {
            Self::Positions => has(X) && (has(Y) || has(Z)),
            Self::Column(names) => has(names),
        }
    }

    /// The places of the wanted columns in a header.
    pub fn columns_named(self, cells: &[String]) -> Result<Vec<usize>> {
        let find = |names: &[&str]| {
            let mut places = (0..cells.len()).filter(|&place| names.contains(&name_and_unit(&cells[place]).0.as_str()));
            let (first, second) = (places.next(), places.next());
            ensure!(second.is_none(), "the header {cells:?} has two columns for {}; remove or rename one", names[0]);
            Ok(first)
        };
        let places = match self {
            Self::Column(names) => return Ok(Vec::from_iter(find(names)?)),
            Self::Positions => [find(X)?, find(Y)?, find(Z)?],
        };
        ensure!(
            places[2].is_some(),
            "the header {cells:?} has no column z. Add one: metres below the datum, pointing down"
        );
        let places: Vec<_> = places.into_iter().flatten().collect();
        for &place in &places {
            let (cell, unit) = (&cells[place], name_and_unit(&cells[place]).1);
            ensure!(unit.is_empty() || is_metres(&unit), "the column {cell:?} is not in metres; convert it");
        }
        // A y column under an unknown name would otherwise turn a 3D table into a 2D one.
        let unknown_y =
            cells.iter().find(|cell| places.len() == 2 && cell.to_lowercase().starts_with('y') && cell.len() < 4);
        unknown_y.map_or(Ok(places), |cell| Err(bad_input!("the column {cell:?} may be y; name it y, or remove it")))
    }

    /// The places of the wanted columns in a table of this width that has no header.
    pub fn columns_unnamed(self, width: usize) -> Result<Vec<usize>> {
        let fits = if let Self::Positions = self { width == 2 || width == 3 } else { width == 1 };
        ensure!(fits, "the table has {width} column(s) and no header that says which are {}; add one", self.names());
        Ok((0..width).collect())
    }

    pub fn names(self) -> &'static str {
        if let Self::Positions = self { "x, y and z (or x and z)" } else { "the values" }
    }
}

/// "X (m)" gives ("x", "m").
fn name_and_unit(cell: &str) -> (String, String) {
    let cell = cell.to_lowercase();
    let mut words = cell.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
    let name = words.next().unwrap_or_default().to_owned();
    let rest: Vec<_> =
        words.filter(|word| !["in", "coord", "coordinate", "pos", "position", "utm"].contains(word)).collect();
    let is_unit = |word: &str| is_metres(word) || ["km", "cm", "mm", "ft", "feet", "m2", "m²", "s"].contains(&word);
    match rest[..] {
        [] => (name, String::new()),
        [unit] if is_unit(unit) => (name, unit.to_owned()),
        _ => (cell, String::new()),
    }
}
