//! Finds the delimiter, the header and the rows of a text table.

use redatum_error::{Result, bad_input, ensure};

use super::header::{Wanted, is_metres};
use super::number::{Decimal, is_number};
use super::{Table, velocities};

/// In order of trust. A space stands for any run of blanks.
const DELIMITERS: [u8; 5] = *b";\t|, ";
/// The header, or the first row, must come within this many lines.
const PREAMBLE: usize = 200;

/// Where the rows begin and how to cut them.
struct Form {
    first_line: usize,
    delimiter: u8,
    header: Vec<String>,
    width: usize,
    columns: Vec<usize>,
}

pub(super) fn parse(text: &str, wanted: Wanted<'_>) -> Result<Table> {
    let lines: Vec<_> = text.lines().collect();
    let preamble = &lines[..lines.len().min(PREAMBLE)];
    let form = with_header(preamble, wanted).unwrap_or_else(|| without_header(preamble, wanted))?;

    let mut names: Vec<_> = form.columns.iter().filter_map(|&column| form.header.get(column).cloned()).collect();
    let mut rows = Vec::new();
    for (line, mut cells) in records(&lines[form.first_line..], form.delimiter) {
        let line = form.first_line + line + 1;
        ensure!(
            form.width > 1 || lines[line - 1].trim() != "\"\"",
            "line {line} holds an empty value; fill or remove it"
        );
        let is_unit =
            |&column: &usize| cells.get(column).is_some_and(|cell| is_metres(cell.trim_matches(['(', ')', '[', ']'])));
        if cells.is_empty() || cells == form.header || (rows.is_empty() && form.columns.iter().all(is_unit)) {
            continue;
        }
        if let (Wanted::Velocities, true) = (wanted, rows.is_empty()) {
            // A row of units counts as part of the names above it.
            let units: Vec<_> = form.columns.iter().filter_map(|&column| cells.get(column)).collect();
            if velocities::are_units(&units) {
                names.iter_mut().zip(units).for_each(|(name, unit)| *name += &format!(" {unit}"));
                continue;
            }
        }
        let is_total =
            ["total", "totals", "sum", "mean", "average"].iter().any(|word| cells[0].eq_ignore_ascii_case(word));
        ensure!(!is_total, "line {line} is a row of totals, {:?}; remove it", cells[0]);
        // Short rows are safe only where a delimiter marks each empty cell.
        let least =
            if form.delimiter == b' ' { form.width } else { form.columns.iter().max().map_or(0, |last| last + 1) };
        ensure!(
            (least..=form.width).contains(&cells.len()),
            "line {line} has {} cell(s) where the table has {}. Complete or remove it; decimal commas need semicolons \
             between the cells",
            cells.len(),
            form.width
        );
        rows.push((line, form.columns.iter().map(|&column| std::mem::take(&mut cells[column])).collect::<Vec<_>>()));
    }
    ensure!(!rows.is_empty(), "the table has a header but no rows");

    let cells = rows.iter().flat_map(|(line, cells)| cells.iter().map(|cell| (*line, cell.as_str())));
    let decimal = Decimal::of(cells).map_err(|(line, cell)| {
        bad_input!(
            "line {line}: the comma in {cell:?} may mark decimals or thousands; save the table with decimal points"
        )
    })?;
    let number = |line: usize, cell: &String| {
        let mark = if decimal == Decimal::Point { "point" } else { "comma" };
        decimal
            .read(cell)
            .ok_or_else(|| bad_input!("line {line}: {:?} is not a finite number with a decimal {mark}", shorten(cell)))
    };
    let rows = rows.iter().map(|(line, cells)| cells.iter().map(|cell| number(*line, cell)).collect());
    Ok(Table { names, rows: rows.collect::<Result<_>>()? })
}

/// The last line above the numbers that names the wanted columns, even as a comment.
fn with_header(lines: &[&str], wanted: Wanted<'_>) -> Option<Result<Form>> {
    let header_at = |index: usize| {
        let line = lines[index].trim_start_matches(['#', '%', ' ']);
        let (delimiter, header) = DELIMITERS
            .iter()
            .map(|&delimiter| (delimiter, split(line, delimiter)))
            .find(|(_, cells)| wanted.is_header(cells))?;
        // Words that a title happens to hold are no header: the row below must have as many cells.
        let below = first_row(&lines[index + 1..]).map(|row| split(lines[index + 1 + row], delimiter).len());
        (delimiter != b' ' || below.is_none_or(|cells| cells == header.len())).then_some((index, delimiter, header))
    };
    let first = (0..lines.len()).find_map(header_at)?.0;
    let rows_begin = first + first_row(&lines[first + 1..]).unwrap_or(0);
    let (index, delimiter, header) = (first..=rows_begin).rev().find_map(header_at)?;
    if let Some(row) =
        lines[..index].iter().position(|line| numbers(line).is_some_and(|(_, width)| width == header.len()))
    {
        return Some(Err(bad_input!(
            "line {} holds numbers above the header on line {}; move the header up",
            row + 1,
            index + 1
        )));
    }
    let width = header.len();
    Some(wanted.columns_named(&header).map(|columns| Form { first_line: index + 1, delimiter, header, width, columns }))
}

fn without_header(lines: &[&str], wanted: Wanted<'_>) -> Result<Form> {
    let found = lines.iter().enumerate().find_map(|(index, line)| Some((index, numbers(line)?)));
    let (first_line, (mut delimiter, mut width)) =
        found.ok_or_else(|| bad_input!("no row of numbers, and no header that names {}, was found", wanted.names()))?;
    if let (Wanted::Column(_) | Wanted::Wavelet, b',', 2) = (wanted, delimiter, width) {
        // Under a single name, a comma can only be a decimal one.
        let name = lines[..first_line].iter().rfind(|line| !is_blank(line));
        // Times and amplitudes have decimal points of their own.
        let has_points = matches!(wanted, Wanted::Wavelet) && lines[first_line..].iter().any(|line| line.contains('.'));
        if name.is_some_and(|name| !name.contains(',')) && !has_points {
            (delimiter, width) = (b';', 1);
        }
    }
    for (index, line) in lines[..first_line].iter().enumerate().filter(|(_, line)| !is_blank(line)) {
        let cells = split(line, delimiter);
        let is_broken_row = cells.len() <= width && cells.first().is_some_and(|cell| starts_like_number(cell));
        let is_unknown_header = width > 1 && cells.len() == width && (delimiter != b' ' || index + 1 == first_line);
        ensure!(
            !is_broken_row && !is_unknown_header,
            "line {}, {:?}, is neither a row of finite numbers nor a header that names {}",
            index + 1,
            shorten(line),
            wanted.names()
        );
    }
    let delimiter = if width == 1 { b';' } else { delimiter };
    Ok(Form { first_line, delimiter, header: Vec::new(), width, columns: wanted.columns_unnamed(width)? })
}

/// The delimiter that cuts a line into numbers alone, and their count.
fn numbers(line: &str) -> Option<(u8, usize)> {
    let present = |delimiter: &u8| *delimiter == b' ' || line.as_bytes().contains(delimiter);
    let cut = |delimiter| {
        let cells = split(line, delimiter);
        // "1,5 2,5" has decimal commas; a comma cuts only where it leaves no blank inside a cell.
        let whole = |cell: &String| is_number(cell) && !(delimiter == b',' && cell.contains(' '));
        (!cells.is_empty() && cells.iter().all(whole)).then_some((delimiter, cells.len()))
    };
    DELIMITERS.into_iter().filter(present).find_map(cut)
}

/// The first line with a number in it that is no comment.
fn first_row(lines: &[&str]) -> Option<usize> {
    let has_number = |line: &str| {
        line.split(|letter: char| letter.is_ascii() && DELIMITERS.contains(&(letter as u8)))
            .any(|cell| is_number(cell.trim_matches('"')))
    };
    lines.iter().position(|line| !is_blank(line) && has_number(line))
}

fn starts_like_number(cell: &str) -> bool {
    cell.starts_with(|first: char| first.is_ascii_digit() || "+-.".contains(first)) || cell.parse::<f64>().is_ok()
}

fn is_blank(line: &str) -> bool {
    // What a spreadsheet writes for a failed formula starts like a comment, but stands for a value.
    const FAILED: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];
    let line = line.trim();
    line.is_empty() || (line.starts_with(['#', '%']) && !FAILED.iter().any(|code| line.starts_with(code)))
}

fn shorten(text: &str) -> String {
    text.chars().take(60).collect()
}

fn split(line: &str, delimiter: u8) -> Vec<String> {
    records(&[line], delimiter).pop().map(|(_, cells)| cells).unwrap_or_default()
}

/// (index of the line, cells up to the last that is not empty), without comments.
fn records(lines: &[&str], delimiter: u8) -> Vec<(usize, Vec<String>)> {
    let kept = lines.iter().copied().enumerate().filter(|(_, line)| !is_blank(line));
    if delimiter == b' ' {
        // A unit in brackets belongs to the name before it.
        let words = |line: &str| line.replace(" (", "(").replace(" [", "[").split_whitespace().map(tidy).collect();
        return kept.map(|(index, line)| (index, words(line))).collect();
    }
    let (indices, kept): (Vec<_>, Vec<_>) = kept.unzip();
    let text = kept.join("\n");
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let cells = |record: csv::StringRecord| {
        let mut cells: Vec<_> = record.iter().map(tidy).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        (record.position().map_or(0, |position| indices[position.line() as usize - 1]), cells)
    };
    // Text that is already valid, in rows of any length, leaves the reader nothing to fail on.
    reader.records().map_while(std::result::Result::ok).map(cells).collect()
}

fn tidy(cell: &str) -> String {
    cell.trim_matches(|letter: char| letter.is_whitespace() || ['"', '\u{200b}'].contains(&letter))
        .trim_end_matches(',')
        .to_owned()
}
