//! Numbers with a decimal point or comma, and with or without marks between the thousands.

/// How a file spells its numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    /// The finite number that a cell is in this spelling.
    pub fn read(self, cell: &str) -> Option<f64> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let cell = cell.trim_start_matches('\'').replace('\u{2212}', "-").replace(['d', 'D'], "e");
        let (whole, fraction) =
            cell.split_once(mark).map_or((&*cell, None), |(whole, fraction)| (whole, Some(fraction)));
        let groups: Vec<_> = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}']).collect();
        let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit()).then_some(group.len());
        let lead = groups[0].trim_start_matches(['-', '+']);
        let grouped = matches!(digits(lead), Some(1..=3))
            && !lead.starts_with('0')
            && groups[1..].iter().all(|group| digits(group) == Some(3));
        let plain = groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"));
        plain.parse().ok().filter(|value: &f64| value.is_finite() && (groups.len() == 1 || grouped))
    }

    /// The spelling that some cell admits alone. Without one, a point is a decimal point, and the first cell
    /// that a comma leaves open, such as 1,234, is returned with its place.
    pub fn of<'a>(cells: impl Iterator<Item = (usize, &'a str)>) -> Result<Self, (usize, &'a str)> {
        let mut open = None;
        for (place, cell) in cells {
            match (Self::Point.read(cell), Self::Comma.read(cell)) {
                (Some(_), None) => return Ok(Self::Point),
                (None, Some(_)) => return Ok(Self::Comma),
                (Some(_), Some(_)) if cell.contains(',') => open = open.or(Some((place, cell))),
                _ => {}
            }
        }
        open.map_or(Ok(Self::Point), Err)
    }
}

pub(super) fn is_number(cell: &str) -> bool {
    Decimal::Point.read(cell).or_else(|| Decimal::Comma.read(cell)).is_some()
}
