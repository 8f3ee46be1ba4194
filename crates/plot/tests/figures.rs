//! Draws figures and reads them back.

use std::io::Cursor;
use std::path::Path;

use ndarray::{Array2, array};
use redatum_error::ErrorKind;
use redatum_plot::{Content, Curve, Figure, Format, Panel};

const RED: [u8; 3] = [180, 20, 30];
const BLUE: [u8; 3] = [20, 60, 160];
const FIRST: [u8; 3] = [0, 114, 178];
const SECOND: [u8; 3] = [213, 94, 0];

fn figure(content: Content) -> Figure {
    let panel = Panel { title: String::new(), x_label: String::new(), y_label: String::new(), content };
    Figure { title: String::new(), columns: 1, panels: vec![panel] }
}

fn section(x: &[f64], y: &[f64], values: Array2<f32>, clip: f32) -> Figure {
    figure(Content::Section { x: x.into(), y: y.into(), values, clip })
}

fn curves(count: usize, x: &[f64], y: &[f64], logarithmic: bool) -> Figure {
    figure(Content::Curves {
        curves: vec![Curve { label: String::new(), x: x.into(), y: y.into() }; count],
        logarithmic,
    })
}

fn map(stations: &[[f64; 2]], weights: &[f64]) -> Figure {
    let (stations, weights) = (stations.into(), weights.into());
    figure(Content::Map { stations, weights, weight_label: String::new(), marks: Vec::new() })
}

/// `[row, column]`.
fn pixels(figure: &Figure) -> Array2<[u8; 3]> {
    let mut reader = png::Decoder::new(Cursor::new(figure.render(Format::Png).unwrap())).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    let info = reader.next_frame(&mut bytes).unwrap();
    Array2::from_shape_vec((info.height as usize, info.width as usize), bytes.as_chunks().0.to_vec()).unwrap()
}

/// The pixel at these shares across and down a lone section.
fn at(pixels: &Array2<[u8; 3]>, across: f64, down: f64) -> [u8; 3] {
    pixels[[72 + (880.0 * down) as usize, 200 + (720.0 * across) as usize]]
}

fn places(figure: &Figure, colour: [u8; 3]) -> Vec<(usize, usize)> {
    pixels(figure).indexed_iter().filter(|(_, pixel)| **pixel == colour).map(|(place, _)| place).collect()
}

fn svg(figure: &Figure) -> String {
    String::from_utf8(figure.render(Format::Svg).unwrap()).unwrap()
}

fn labels(figure: &Figure) -> String {
    let svg = svg(figure);
    let texts = svg.lines().filter_map(|line| line.strip_suffix("</text>")?.split('>').nth(1));
    texts.filter(|text| !text.is_empty()).collect::<Vec<_>>().join("|")
}

#[test]
fn the_extension_names_the_format() {
    assert_eq!(Format::of(Path::new("a.PNG")), Ok(Format::Png));
    assert_eq!(Format::of(Path::new("a.png.Svg")), Ok(Format::Svg));
    for name in ["a.pdf", "png", ""] {
        assert_eq!(Format::of(Path::new(name)).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn a_section_runs_downwards_with_traces_at_their_positions() {
    let values = array![[2.0, 2.0, -2.0, -2.0], [0.0, 0.0, 0.0, 0.0], [-1.0, -1.0, f32::NAN, f32::NAN]];
    // The traces cover −5 to 5, 5 to 25 and 25 to 55.
    let pixels = pixels(&section(&[0.0, 10.0, 40.0], &[0.0, 0.1, 0.2, 1.0], values, 1.0));
    assert_eq!([at(&pixels, 0.15, 0.05), at(&pixels, 0.15, 0.25)], [RED, BLUE]);
    assert_eq!([at(&pixels, 0.18, 0.05), at(&pixels, 0.48, 0.05)], [[255; 3]; 2]);
    assert_eq!([at(&pixels, 0.52, 0.05), at(&pixels, 0.52, 0.9)], [BLUE, [170; 3]]);
}

#[test]
fn a_spike_survives_among_more_samples_than_pixels() {
    let y: Vec<_> = (0..10_000).map(f64::from).collect();
    let values = Array2::from_shape_fn((1, y.len()), |(_, sample)| f32::from(sample == 5003));
    assert_eq!(at(&pixels(&section(&[0.0], &y, values, 1.0)), 0.5, 0.5003), RED);
}

#[test]
fn a_curve_shows_beneath_its_twin() {
    let twins = curves(2, &[0.0, 1.0, 2.0], &[0.0, 1.0, 0.0], false);
    assert!(places(&twins, FIRST).len() > 1000 && places(&twins, SECOND).len() > 1000);
}

#[test]
fn a_map_has_one_scale() {
    for [east, north] in [[300.0, 100.0], [100.0, 300.0], [300.0, 0.0], [0.0, 300.0]] {
        let dots = places(&map(&[[5e5, 6.5e6], [5e5 + east, 6.5e6 + north]], &[]), FIRST);
        let span = |values: Vec<usize>| (values.iter().max().unwrap() - values.iter().min().unwrap()) as f64 - 10.0;
        let (rows, columns) = dots.into_iter().unzip();
        assert!((span(rows).atan2(span(columns)) - f64::atan2(north, east)).abs() < 0.01);
    }
}

#[test]
fn weights_colour_stations_from_dark_to_light() {
    let map = map(&[[0.0, 0.0], [100.0, 0.0]], &[1.0, 2.0]);
    let column = |colour| places(&map, colour).iter().map(|place| place.1).min().unwrap();
    assert!(column([68, 1, 84]) < 300 && (800..920).contains(&column([230, 220, 30])));
}

#[test]
fn ticks_are_round_and_readable() {
    assert!(labels(&curves(1, &[-0.3, 0.3], &[0.0, 1.0], false)).starts_with("−0.3|−0.2|−0.1|0|0.1|0.2|0.3|"));
    assert_eq!(labels(&curves(1, &[1.0, 2.0, 3.0], &[1.0, 0.0, 0.02], true)), "1|2|3|10⁻²|10⁻¹|10⁰");
    assert!(labels(&map(&[[431_000.0, 6_512_000.0], [431_100.0, 6_512_600.0]], &[])).contains("|6 512 300|"));
    assert!(labels(&map(&[[0.0; 2]; 2], &[12.5, 12.500_001])).ends_with("|12.5"));
    let lone = section(&[500.0], &[0.1], Array2::zeros((1, 1)), 1.5e-7);
    assert!(labels(&lone).starts_with("500|0.1|−1.5e−7|−1.0e−7|−0.5e−7|0|"));
}

#[test]
fn an_svg_escapes_text_and_embeds_sections() {
    let mut figure = section(&[0.0, 1.0], &[0.0, 1.0], Array2::eye(2), 1.0);
    figure.title = "<b>R & D</b>\0".into();
    figure.panels[0].title = "long ".repeat(100_000);
    let svg = svg(&figure);
    assert!(svg.contains(">&lt;b&gt;R &amp; D&lt;/b&gt; </text>") && svg.contains("…</text>"));
    assert_eq!((svg.matches("data:image/png;base64,").count(), svg.matches("<rect").count()), (2, 1));
}

#[test]
fn degenerate_data_draws() {
    let (most, nan, infinite) = (f64::MAX, f64::NAN, f64::INFINITY);
    let mut figures = vec![Figure { title: String::new(), columns: 0, panels: Vec::new() }, curves(0, &[], &[], true)];
    let ordered: [&[f64]; 8] =
        [&[], &[0.0], &[most], &[-most, most], &[3.0, 3.0], &[0.0, 5e-324], &[1.0, 1.0 + 1e-15], &[1e-300, 1e300]];
    for (x, clip) in ordered.into_iter().zip([1.0, 0.0, f32::NAN, f32::MAX, -1.0, 1e-45, f32::INFINITY, 0.0]) {
        figures.push(section(x, x, Array2::zeros((x.len(), x.len())), clip));
    }
    for x in ordered.into_iter().chain([&[nan, infinite, -infinite][..], &[-1.0, nan, 0.0, 2.0]]) {
        let stations: Vec<_> = x.iter().map(|&x| [x, -x]).collect();
        figures.extend([curves(2, x, x, false), curves(2, x, x, true), map(&stations, x)]);
    }
    for figure in figures {
        assert!(!pixels(&figure).is_empty());
        let svg = svg(&figure);
        let mut drawn = svg.lines().filter(|line| !line.starts_with("<image"));
        assert!(drawn.all(|line| !line.contains("NaN") && !line.contains("inf")), "{figure:?}");
    }
}

#[test]
fn wrong_input_is_named() {
    let mut crowded = map(&[], &[]);
    crowded.panels = vec![crowded.panels[0].clone(); 24];
    assert!(crowded.render(Format::Svg).is_ok());
    crowded.panels.push(crowded.panels[0].clone());
    for (figure, words) in [
        (crowded, "25 panels; at most 24"),
        (section(&[0.0], &[0.0, 1.0], Array2::eye(2), 1.0), "panel 1: the section has 2 traces but 1 positions"),
        (section(&[0.0, 1.0], &[1.0, 0.0], Array2::eye(2), 1.0), "samples must be finite and ascending"),
        (curves(1, &[0.0], &[], false), "curve 1 has 1 x but 0 y"),
        (map(&[[0.0; 2]; 3], &[1.0; 2]), "3 stations but 2 weights"),
    ] {
        let error = figure.render(Format::Png).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
    }
}
