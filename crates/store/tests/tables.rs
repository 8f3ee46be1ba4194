//! Tables and model files as people save them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_error::Result;
use redatum_store::table::{Positions, TimeColumn, WaveletTable, read_column, read_positions, read_wavelet};

fn read<T>(bytes: impl AsRef<[u8]>, reader: impl Fn(&std::path::Path) -> Result<T>) -> Result<T> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    reader(file.path())
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn every_spelling_gives_the_clean_table() {
    const CLEAN: &str = "x,y,z\n-1234.5,20,0\n30,40.25,5\n";
    let texts = [
        CLEAN,
        "\u{feff}x,y,z\r\n-1234.5,20,0\r\n30,40.25,5",
        "x,y,z\r-1234.5,20,0\r30,40.25,5\r",
        "X;Y;Z\n-1234,5;20;0\n30;40,25;5\n",
        "sep=;\nx;y;z\n-1.234,5;20;0\n30;40,25;5\n;;\n",
        "x\ty\tz\n\u{2212}1 234.5\t20\t0\n30\t40.25\t5\n",
        "   x   y   z\n  -1.2345D+03  20  0\n  30  40.25  5\n",
        "# x y z\n-1234.5 20 0\n# half way\n30 40.25 5\n",
        "Stations of 2024, x and z in metres\n\nName,Depth (m),Northing [m],Easting_m,\n\"a, b\",0,20,\"-1,234.5\",\nc,5,40.25,30,\n",
        ",x,y,z\n0,-1234.5,20,0\n1,30,40.25,5\n",
        "-1234.5, 20, 0\n\n30, 40.25, 5\n",
        "My stations\n-1234.5,20,0\n30,40.25,5\n",
        "x,y,z\n(m),(m),(m)\n-1234.5,20,0\n30,40.25,5\n",
        "-1234,5 20 0\n30 40,25 5\n",
        "x,y,z\n-1234.5,20,0\nx,y,z\n30,40.25,5\n",
    ];
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        [b"Donn\xe9es\n", CLEAN.as_bytes()].concat(),
    ];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        let wanted = Positions { positions: vec![[-1234.5, 20.0, 0.0], [30.0, 40.25, 5.0]], has_y: true };
        assert_eq!(read(&bytes, read_positions), Ok(wanted), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn two_columns_are_x_and_z() {
    for text in ["z,x\n2,1\n", "1,2\n", "id;x;z\n7;1;2\n"] {
        assert_eq!(
            read(text, read_positions),
            Ok(Positions { positions: vec![[1.0, 0.0, 2.0]], has_y: false }),
            "{text}"
        );
    }
}

#[test]
fn what_could_mean_two_things_is_refused_with_its_cause() {
    let cases = [
        ("", "no row of numbers"),
        ("x,y,z\n", "no rows"),
        ("x,y\n1,2\n", "no column z"),
        ("x,y,elevation\n1,2,3\n", "no column z"),
        ("x,y,z,X\n1,2,3,4\n", "two columns for x"),
        ("x (ft),y (ft),z (ft)\n1,2,3\n", "not in metres"),
        ("x,y,z\n1,5,2,5,3,0\n", "line 2 has 6"),
        ("x,y,z\n1,2,3\n\n4,5\n", "line 4 has 2"),
        ("x,y,z\n1,,3\n", "line 2"),
        ("x,y,z\n1,2,nan\n", "line 2"),
        ("x;y;z\n1,234;2;3\n", "decimals or thousands"),
        ("x;y;z\n1,5;2.5;3\n", "decimal comma"),
        ("lat,lon,z\n1,2,3\n", "line 1"),
        ("1,2,3o\n4,5,6\n", "line 1"),
        ("1,2,3,4\n", "4 column(s)"),
        ("x,y,z\n1,2,3\n#DIV/0!,2,3\n", "line 3"),
        ("name,x,y,z\na,1,2,3\nTotal,1,2,3\n", "row of totals"),
        ("PK\x03\x04", "workbook"),
    ];
    for (text, words) in cases {
        let error = read(text, read_positions).unwrap_err().to_string();
        assert!(error.contains(words), "{text:?} gave {error}");
    }
}

#[test]
fn a_list_is_the_only_column_or_the_named_one() {
    let list = |text: &str| read(text, |path| read_column(path, &["weight"]));
    for text in [
        "1.5\n2\n",
        "w\n1.5\n2\n",
        "Weight\n1,5\n2\n",
        "w\n1,5\n2\n",
        "weight,\n1.5,\n2,\n",
        "x,weight (m2)\n9,1.5\n8,2\n",
    ] {
        assert_eq!(list(text), Ok(vec![1.5, 2.0]), "{text}");
    }
    assert!(list("weight\n1\n\"\"\n2\n").unwrap_err().to_string().contains("line 3"));
    assert!(list("1,5\n2,5\n").unwrap_err().to_string().contains("2 column(s)"));
    assert!(list("weight (km2)\n1\n2\n").unwrap_err().to_string().contains("not in metres"));
}

#[test]
fn a_wavelet_keeps_its_times_with_their_unit() {
    const ROWS: &str = "-2,1.5\n0,3\n2,2\n4,0\n";
    let samples = vec![1.5, 3.0, 2.0, 0.0];
    for (header, unit) in [
        ("Time (s),Amplitude\n", Some(1.0)),
        ("time_ms,amplitude\n", Some(1e-3)),
        ("TWT [msec],Pressure (Pa)\n", Some(1e-3)),
        ("ms,wavelet\n", Some(1e-3)),
        ("t in µs,w\n", Some(1e-6)),
        ("# t,w\n", None),
        ("The far-field signature\n", None),
        ("", None),
    ] {
        let wanted =
            WaveletTable { samples: samples.clone(), times: Some(TimeColumn { start: -2.0, step: 2.0, unit }) };
        let text = format!("{header}{ROWS}");
        assert_eq!(read(&text, read_wavelet).as_ref(), Ok(&wanted), "{text}");
        assert_eq!(read(text.replace(',', ";").replace('.', ","), read_wavelet), Ok(wanted), "{text}");
    }
    for text in ["1.5\n3\n2\n0\n", "w\n1,5\n3\n2\n0\n", "sample,amplitude\n1,1.5\n2,3\n3,2\n4,0\n"] {
        assert_eq!(read(text, read_wavelet), Ok(WaveletTable { samples: samples.clone(), times: None }), "{text}");
    }
}

#[test]
fn a_wavelet_with_doubtful_times_is_refused() {
    for (text, words) in [
        ("time\n-0.004\n0\n0.004\n", "column named amplitude"),
        ("t,amplitude\n0,1\n1,3\n2,2\n5,0\n", "even steps"),
        ("t,amplitude\n2,1\n1,3\n0,2\n", "even steps"),
        ("0,5\n0,25\n1,0\n0,125\n", "decimal commas"),
        ("t,p,vz\n0,1,2\n1,3,4\n", "column named amplitude"),
    ] {
        let error = read(text, read_wavelet).unwrap_err().to_string();
        assert!(error.contains(words), "{text:?} gave {error}");
    }
}

#[test]
fn model_files_are_read_in_any_encoding_and_case() {
    const MODEL: &str = "velocity = 2400\ndepths = [80]\ndensities = [1, 2]\n[survey]\nnx = 3\nny = 3\nspacing = 30\nnt = 9\ndt = 0.004\nfmax = 58\n";
    let clean = redatum_store::parse_model(MODEL).unwrap();
    let saved = utf16(&format!("\u{feff}{}", MODEL.to_uppercase().replace('\n', "\r\n")), u16::to_le_bytes);
    assert_eq!(read(saved, redatum_store::read_model), Ok(clean));
    for (from, to, words) in [
        ("0.004", "0,004", "line 9"),
        ("fmax", "f_max", "unknown field `f_max`"),
        ("nx = 3\n", "", "missing field `nx`"),
    ] {
        let error = redatum_store::parse_model(&MODEL.replace(from, to)).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_gives_finite_positions_or_an_error(text in "(x,y,z\n|x z\n)?[xyz0-9,;.\"#e \t\n\n\u{a0}é-]{0,40}") {
        let positions = read(&text, read_positions).map_or(Vec::new(), |table| table.positions);
        prop_assert!(positions.iter().flatten().all(|value| value.is_finite()));
    }
}
