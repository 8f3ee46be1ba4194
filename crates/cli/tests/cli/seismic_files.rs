//! SEG-Y and SU as users have them: what is honoured, what is doubted, and what is refused by name.

use ndarray::{Array2, Axis};
use redatum_job::Memory;
use redatum_job::input::{Files, Level, Request};
use redatum_store::Silent;
use redatum_store::table::Positions;
use serde_json::json;

use crate::workspace::{NT, PREPARE, SOLVE, STATIONS, Workspace, traces};

const TABLES: &str = "--sources stations.csv --receivers stations.csv";

/// A big-endian trace, whose fields are set by their bytes from 1.
#[derive(Clone)]
struct Trace(Vec<u8>);

impl Trace {
    fn with<const N: usize>(mut self, byte: usize, value: [u8; N]) -> Self {
        self.0[byte - 1..][..N].copy_from_slice(&value);
        self
    }

    fn short(self, byte: usize, value: i16) -> Self {
        self.with(byte, value.to_be_bytes())
    }

    fn long(self, byte: usize, value: i32) -> Self {
        self.with(byte, value.to_be_bytes())
    }

    fn float(self, byte: usize, value: f32) -> Self {
        self.with(byte, value.to_be_bytes())
    }

    fn without_positions(self) -> Self {
        self.with(37, [0; 4]).with(73, [0; 16])
    }
}

/// The workspace's survey, sorted by source, with its coordinates in centimetres.
fn survey() -> Vec<Trace> {
    let place = |station: usize| [station / 5 * 2000, station % 5 * 2000].map(|value| value as i32);
    let samples = traces();
    let trace = |(index, samples): (usize, ndarray::ArrayView1<'_, f32>)| {
        let [sx, sy] = place(index / STATIONS);
        let [gx, gy] = place(index % STATIONS);
        let offset = f64::from(gx - sx).hypot(f64::from(gy - sy)) / 100.0;
        let bytes = [0; 240].into_iter().chain(samples.iter().flat_map(|sample| sample.to_be_bytes()));
        let trace = Trace(bytes.collect()).short(69, -100).short(71, -100).short(115, NT as i16).short(117, 4000);
        trace.long(37, offset.round() as i32).long(73, sx).long(77, sy).long(81, gx).long(85, gy)
    };
    samples.lanes(Axis(2)).into_iter().enumerate().map(trace).collect()
}

fn su(traces: impl IntoIterator<Item = Trace>) -> Vec<u8> {
    traces.into_iter().flat_map(|trace| trace.0).collect()
}

fn segy(format: i16, traces: impl IntoIterator<Item = Trace>) -> Vec<u8> {
    let head = Trace([vec![0x40; 3200], vec![0; 400]].concat());
    [head.short(3217, 4000).short(3221, NT as i16).short(3225, format).0, su(traces)].concat()
}

fn edited(change: impl Fn(Trace) -> Trace) -> Vec<u8> {
    su(survey().into_iter().map(change))
}

/// The lines of a run's warnings that have a word.
fn warnings_of(workspace: &Workspace, words: &str, word: &str) -> Vec<String> {
    workspace.warnings(words).lines().filter(|line| line.contains(word)).map(String::from).collect()
}

/// The input must give the kernel of the workspace's array, with the warnings of that and no more.
fn assert_plain_kernel(workspace: &Workspace, input: &str) {
    let plain = workspace.warnings(&format!("{PREPARE} --out plain --overwrite"));
    assert_eq!(workspace.warnings(&format!("prepare {input} --fmax 60 --out other --overwrite")), plain, "{input}");
    assert!(workspace.files("other/kernel") == workspace.files("plain/kernel"), "{input}");
}

#[test]
fn one_component_is_selected_by_name_or_by_byte() {
    let workspace = Workspace::new();
    let both = |trace: Trace| [trace.clone().short(29, 12).float(241, 9.0), trace.short(29, 11).short(233, 7)];
    let mixed: Vec<_> = survey().into_iter().flat_map(both).collect();
    workspace.write("pz.su", su(mixed.clone()));
    workspace.write("bare.su", su(mixed.into_iter().map(Trace::without_positions)));
    workspace.refused("prepare pz.su --out k", 2, &["component", "trace 2 of pz.su", "pressure", "--select trid=12"]);
    for select in ["trid=11", "29=11", "233:int16=7", "TRID=11 --select trid=13 --select ns=100"] {
        assert_plain_kernel(&workspace, &format!("pz.su --select {select}"));
    }
    assert_plain_kernel(&workspace, &format!("bare.su --select trid=11 {TABLES}"));
    workspace.refused(&format!("prepare bare.su --select trid=11,tracl=1 {TABLES} --out k"), 2, &["no trace"]);
    workspace.refused("prepare pz.su --select trid=1 --out k", 2, &["no trace", "trid=12, trid=11"]);
    workspace.refused("prepare pz.su --select kind=1 --out k", 2, &["kind is no key"]);
    workspace.refused("prepare pz.su --select 239=1 --out k", 2, &["1 to 240"]);
    assert_eq!(workspace.ok("info pz.su --select trid=11")["kernel"]["sources"], STATIONS);
}

#[test]
fn what_is_no_time_series_is_refused_by_name() {
    let workspace = Workspace::new();
    for (code, name) in [(130, "depth"), (25, "depth"), (111, "frequency"), (123, "envelope"), (6, "vibrator")] {
        workspace.write("a.su", edited(|trace| trace.short(29, code)));
        workspace.refused(&format!("prepare a.su --select trid={code} --out k"), 2, &["a.su", name]);
    }
    assert_plain_kernel(&workspace, "a.su --header trid=0");
    workspace.write("model.su", edited(|trace| trace.short(117, 0).float(181, 5.0)));
    workspace.refused("prepare model.su --out k", 2, &["model.su", "d1 = 5", "depth"]);
    assert_eq!(workspace.ok("info model.su")["traces"], STATIONS * STATIONS);
    workspace.write("time.su", edited(|trace| trace.short(117, 0).float(181, 0.004)));
    assert_plain_kernel(&workspace, "time.su");
}

#[test]
fn every_file_is_doubted_and_one_warning_tells_of_all() {
    let workspace = Workspace::new();
    for (shot, gather) in survey().chunks(STATIONS).enumerate() {
        let gather = gather.iter().map(|trace| trace.clone().short(117, if shot == 20 { 2000 } else { 4000 }));
        workspace.write(&format!("shots/{shot}.sgy"), segy(if shot < 25 { 5 } else { 1 }, gather));
    }
    for command in ["info shots", "prepare shots --out k"] {
        let [format] = &warnings_of(&workspace, command, "--format ieee")[..] else { panic!("not one warning") };
        assert!(format.contains("25.sgy") && format.contains("5 of the 30 files"), "{format}");
        assert!(warnings_of(&workspace, command, "0.002 s")[0].contains("20.sgy"));
    }
    assert_plain_kernel(&workspace, "shots --format ieee --dt 0.004");
    assert_eq!(warnings_of(&workspace, "info shots --format ibm", "both say IEEE").len(), 1);

    let mut traces = survey();
    traces[300] = traces[300].clone().short(117, 2000);
    workspace.write("changing.sgy", segy(5, traces.clone()));
    workspace.refused("prepare changing.sgy --out k2", 2, &["trace 301", "0.002"]);
    traces[0] = traces[0].clone().short(117, 0);
    workspace.write("changing.sgy", segy(5, traces));
    assert!(warnings_of(&workspace, "info changing.sgy", "0.002 s")[0].contains("trace 301"));
}

#[test]
fn the_order_of_a_shell_is_doubted_only_where_it_decides() {
    let workspace = Workspace::new();
    for (shot, gather) in survey().chunks(STATIONS).enumerate() {
        workspace.write(&format!("placed/{shot}.su"), su(gather.to_vec()));
        workspace.write(&format!("bare/{shot}.su"), su(gather.iter().cloned().map(Trace::without_positions)));
    }
    let glob = |folder: &str| {
        let mut names: Vec<_> = (0..STATIONS).map(|shot| format!("{folder}/{shot}.su")).collect();
        names.sort();
        names.join(" ")
    };
    assert_plain_kernel(&workspace, &format!("bare {TABLES}"));
    assert_plain_kernel(&workspace, &glob("placed"));
    assert_plain_kernel(&workspace, &format!("{} {TABLES}", glob("placed")));
    assert_eq!(warnings_of(&workspace, &format!("info {} {TABLES}", glob("bare")), "order of their numbers").len(), 1);
    let elsewhere = format!("info {} {TABLES} --coordinate-scalar 1", glob("placed"));
    assert_eq!(warnings_of(&workspace, &elsewhere, "order of their numbers").len(), 1);
    let thinned = format!("info {} --keep-every 2", glob("placed"));
    assert!(warnings_of(&workspace, &thinned, "order of their numbers").is_empty());
    // Sources that lie far below the receivers keep their own order.
    let unpaired = format!("{thinned} --header sdepth=117:int16");
    assert_eq!(warnings_of(&workspace, &unpaired, "order of their numbers").len(), 1);
}

#[test]
fn values_in_the_wrong_unit_are_caught() {
    let workspace = Workspace::new();
    workspace.write("a.su", su(survey()));
    workspace.write("deep.su", edited(|trace| trace.short(69, 1).long(41, -35_000).long(45, -35_000)));
    workspace.write("late.su", edited(|trace| trace.short(109, 20_000)));
    let swapped = |mut trace: Trace| {
        trace.0[240..].chunks_mut(4).for_each(<[u8]>::reverse);
        trace
    };
    workspace.write("swapped.su", edited(swapped));
    workspace.write("stale.su", edited(|trace| trace.float(181, 0.002)));
    for (words, message) in [
        ("a.su --dt 4", "headers say 0.004 s"),
        ("a.su --dt 0.000004", "headers say 0.004 s"),
        ("a.su --delay 8", "is in seconds"),
        ("a.su --coordinate-scalar 1", "2000 m apart, which is implausible"),
        ("a.su --coordinate-scalar -10000 --match-tolerance 0.01", "0.2 m apart, which is implausible"),
        ("a.su --coordinate-scalar -10", "offset at byte 37"),
        ("deep.su", "--elevation-scalar"),
        ("late.su", "begin at 20 s"),
        ("swapped.su", "other byte order"),
        ("stale.su", "d1 says 0.002"),
        (&format!("traces.npy --dt 0.004 {TABLES} --match-tolerance 50"), "--match-tolerance is 50 m"),
    ] {
        assert_eq!(warnings_of(&workspace, &format!("info {words} --quick --fmax 0.1"), message).len(), 1, "{words}");
    }
    for (flag, message) in [
        ("--delay 100", "in seconds"),
        ("--samples 260", "say 100 samples"),
        ("--samples 50", "--tmax"),
        ("--match-tolerance 50", "in metres"),
        ("--coordinate-scalar 0.01", "-100 divides"),
    ] {
        workspace.refused(&format!("prepare a.su {flag} --out k"), 2, &[message]);
    }
}

#[test]
fn other_formats_are_named() {
    let workspace = Workspace::new();
    let at = |byte: usize, sign: &[u8]| [vec![0; byte], sign.to_vec(), vec![0; 5001]].concat();
    let sac = Trace(at(440, b"-12345  ")).long(305, 6).0;
    for (file, bytes, name) in [
        ("a.h5", at(0, b"\x89HDF\r\n\x1a\n"), "h5py"),
        ("a.nc", at(0, b"\x89HDF\r\n\x1a\n"), "netCDF-4"),
        ("a.sgy", at(0, b"MATLAB 7.3 MAT-file"), "7.3"),
        ("a.seg", at(0, b"\x55\x3a\x01\x00"), "SEG-2"),
        ("00001", at(0, b"\x00\x01\x80\x58"), "SEG-D"),
        ("a.ms", at(0, b"000001D "), "miniSEED"),
        ("a.bhz", sac, "SAC"),
        ("a.pq", at(0, b"PAR1"), "Parquet"),
        ("a.rsf", b"n1=100 d1=0.004\nin=\"a.rsf@\"\n".to_vec(), "Madagascar"),
    ] {
        workspace.write(file, bytes);
        workspace.refused(&format!("info {file}"), 2, &[file, name]);
    }
    workspace.write("field/1.sg2", at(0, b"\x55\x3a\x01\x00"));
    workspace.refused("prepare field --out k", 2, &["1.sg2", "SEG-2", "obspy"]);
}

#[test]
fn info_says_where_the_stations_are() {
    let workspace = Workspace::prepared();
    let span = |min: f64, max: f64| json!({"min": min, "max": max});
    let grid = json!({
        "count": 30, "x": span(0.0, 100.0), "y": span(0.0, 80.0), "z": span(0.0, 0.0), "spacing": span(20.0, 20.0),
        "line": null,
    });
    workspace.write("a.su", su(survey()));
    workspace.write("twice.su", su([survey(), survey()].concat()));
    for input in ["a.su", "twice.su", "kernel", &format!("traces.npy {TABLES}")] {
        assert_eq!(workspace.ok(&format!("info {input}"))["geometry"], json!({"sources": grid, "receivers": grid}));
    }
    workspace.ok(&format!("{SOLVE} --grid 20,40,250 --iterations 1 --out greens"));
    assert_eq!(workspace.ok("info greens")["geometry"]["points"]["z"], span(250.0, 250.0));

    let line: String =
        (0..STATIONS).map(|step| format!("{},{},5\n", 512_000 + 3 * step, 6_512_300 - 4 * step)).collect();
    workspace.write("stations.csv", format!("x,y,z\n{line}"));
    let text = workspace.command(&format!("info traces.npy --dt 0.004 {TABLES}")).output().unwrap().stdout;
    let text = String::from_utf8(text).unwrap();
    for part in ["512000 to 512087 m", "spacing        5 m", "(512000, 6512300) to (512087, 6512184)", "143.13°"] {
        assert!(text.contains(part), "{text}");
    }
}

#[test]
fn first_arrivals_are_gathers_of_their_deep_points() {
    let workspace = Workspace::new();
    let shot = |depth: i32, is_source: bool| {
        survey().into_iter().take(STATIONS).map(move |trace| {
            let station: [u8; 8] = trace.0[80..88].try_into().unwrap();
            let trace = trace.float(181, 0.004).float(185, -0.04);
            match is_source {
                true => trace.long(45, -depth).long(49, depth),
                false => trace.with(73, station).with(81, [0; 8]).long(41, -depth),
            }
        })
    };
    let resolve = |traces: Vec<Trace>, points: Option<Positions>| {
        workspace.write("first.su", su(traces));
        let request = Request { gathers_at: Some(Level::Deep), tables: [points, None], ..Request::default() };
        let files = Files::open(&[workspace.path("first.su")], None, &request.overrides).unwrap();
        request.resolve(files, Memory::at_hand(None), &Silent).unwrap()
    };
    let wanted: Array2<f32> = traces().slice_move(ndarray::s![0, .., 10..]);
    for (depth, is_source) in [(90_000, true), (90_000, false), (0, true)] {
        let recorded = resolve(shot(depth, is_source).collect(), None);
        assert_eq!((recorded.sources, recorded.receivers.len()), (vec![[0.0, 0.0, f64::from(depth / 100)]], STATIONS));
        assert_eq!(recorded.gathers.read(&[0]).unwrap().index_axis(Axis(0), 0), wanted);
    }
    // A table picks among points that lie straight below each other.
    let column = shot(70_000, true).map(|trace| trace.float(241 + 40, 7.0)).chain(shot(90_000, true));
    let points = Positions { positions: vec![[0.0, 0.0, 900.0], [0.0, 0.0, 700.0]], has_y: true };
    let gathers = resolve(column.collect(), Some(points)).gathers.read(&[0, 1]).unwrap();
    assert_eq!([gathers[[0, 0, 0]], gathers[[1, 0, 0]]], [wanted[[0, 0]], 7.0]);
}
