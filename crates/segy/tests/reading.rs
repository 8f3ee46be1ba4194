//! Files of every layout, written here byte by byte, and what becomes of damaged ones.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use redatum_error::{ErrorKind, Result};
use redatum_segy::{ByteOrder, Container, NewTrace, Overrides, Role, SampleFormat, SegyFile, SegyWriter, TraceHeader};

#[derive(Clone, Debug)]
struct Draft {
    su: bool,
    little: bool,
    format: SampleFormat,
    samples: usize,
    traces: usize,
    microseconds: u16,
    texts: i16,
    revision: u8,
    scalar: i16,
    feet: bool,
}

const PLAIN: Draft = Draft {
    su: false,
    little: false,
    format: SampleFormat::Ieee,
    samples: 10,
    traces: 3,
    microseconds: 4000,
    texts: 0,
    revision: 1,
    scalar: -100,
    feet: false,
};

impl Draft {
    fn set(&self, bytes: &mut [u8], byte: usize, highest_first: &[u8]) {
        let field = &mut bytes[byte - 1..][..highest_first.len()];
        field.copy_from_slice(highest_first);
        if self.little {
            field.reverse();
        }
    }

    fn value(&self, trace: usize, sample: usize) -> i64 {
        ((7 * trace + sample) % 100) as i64 + if self.format.to_string().starts_with('u') { 1 } else { -49 }
    }

    fn encode(&self, value: i64) -> Vec<u8> {
        match self.format {
            SampleFormat::Ieee => (value as f32).to_be_bytes().into(),
            SampleFormat::Ieee64 => (value as f64).to_be_bytes().into(),
            SampleFormat::Ibm => vec![if value < 0 { 0xc2 } else { 0x42 }, value.unsigned_abs() as u8, 0, 0],
            integer => value.to_be_bytes()[8 - integer.bytes()..].into(),
        }
    }

    fn bytes(&self) -> Vec<u8> {
        let (mut bytes, short) = (Vec::new(), u16::try_from(self.samples).unwrap_or(0).to_be_bytes());
        if !self.su {
            bytes.resize(3600 + 3200 * if self.texts < 0 { 2 } else { self.texts as usize }, 0);
            self.set(&mut bytes, 3217, &self.microseconds.to_be_bytes());
            self.set(&mut bytes, 3221, &short);
            self.set(&mut bytes, 3225, &(self.format as u16).to_be_bytes());
            self.set(&mut bytes, 3255, &(1 + u16::from(self.feet)).to_be_bytes());
            // Before revision 2 these bytes may hold anything.
            self.set(&mut bytes, 3269, &if self.revision == 2 { self.samples as u32 } else { 77 }.to_be_bytes());
            self.set(&mut bytes, 3505, &self.texts.to_be_bytes());
            bytes[3500] = self.revision;
            if self.texts < 0 {
                bytes[6800..][..16].copy_from_slice(b"((SEG: EndText))");
            }
        }
        for trace in 0..self.traces {
            let mut header = vec![0; 240];
            for (byte, value) in [(1, trace as i32 + 1), (41, 30), (45, 50), (49, 20), (77, 651_234_567), (81, -7)] {
                self.set(&mut header, byte, &value.to_be_bytes());
            }
            for (byte, value) in [(69, self.scalar), (71, self.scalar), (109, -8), (117, self.microseconds as i16)] {
                self.set(&mut header, byte, &value.to_be_bytes());
            }
            self.set(&mut header, 115, &short);
            bytes.extend(header);
            for sample in 0..self.samples {
                let (word, end) = (self.encode(self.value(trace, sample)), bytes.len());
                bytes.resize(end + word.len(), 0);
                self.set(&mut bytes, end + 1, &word);
            }
        }
        bytes
    }
}

type Traces = Vec<(TraceHeader, Vec<f32>)>;

fn read(bytes: &[u8], name: &str, overrides: &Overrides) -> Result<(Option<f64>, Traces)> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    let (file, mut traces) = (SegyFile::open(&folder.path().join(name), overrides)?, Vec::new());
    file.doubts()?;
    file.visit(0..file.layout().traces, |_, trace| {
        let mut samples = vec![0.0; file.layout().samples];
        trace.decode(&mut samples);
        traces.push((trace.header(), samples));
        Ok(())
    })?;
    Ok((file.layout().dt, traces))
}

fn plainly(bytes: &[u8]) -> Result<Traces> {
    Ok(read(bytes, "a.sgy", &Overrides::default())?.1)
}

prop_compose! {
    fn drafts()(
        su in prop::bool::weighted(0.25), little: bool, feet: bool,
        format in prop::sample::select(SampleFormat::ALL),
        // 257 and 1028 read alike in both byte orders.
        samples in prop_oneof![12 => 1..300usize, 1 => Just(257), 1 => Just(1028), 1 => 32_768..70_000usize],
        traces in 2..5usize, microseconds in 1..=u16::MAX, texts in -1..3i16, revision in 0..3u8,
        scalar in prop::sample::select(vec![-1000, -100, -1, 0, 1, 10]),
    ) -> Draft {
        let (format, samples) = if su { (SampleFormat::Ieee, samples.min(65_535)) } else { (format, samples) };
        let revision = if samples > 65_535 { 2 } else { revision };
        Draft { su, little, format, samples, traces, microseconds, texts, revision, scalar, feet: feet && !su }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn every_layout_is_detected_whatever_the_name(draft in drafts(), name in prop::sample::select(vec!["a.sgy", "a.SU", "a"])) {
        let (dt, traces) = read(&draft.bytes(), name, &Overrides::default()).unwrap();
        prop_assert_eq!((dt, traces.len()), (Some(f64::from(draft.microseconds) / 1e6), draft.traces));
        let scalar = f64::from(draft.scalar);
        let metres = if scalar < 0.0 { -1.0 / scalar } else { scalar.max(1.0) } * if draft.feet { 0.3048 } else { 1.0 };
        for (trace, (header, samples)) in traces.iter().enumerate() {
            prop_assert!(samples.iter().copied().eq((0..draft.samples).map(|sample| draft.value(trace, sample) as f32)));
            let (found, wanted) = ([header.source, header.receiver].concat(), [0.0, 651_234_567.0, -30.0, -7.0, 0.0, -30.0]);
            prop_assert!(found.iter().zip(wanted).all(|(found, wanted)| (found - wanted * metres).abs() < 1e-5));
            prop_assert_eq!(header.delay, -0.008);
        }
    }

    #[test]
    fn a_cut_trace_is_refused(draft in drafts(), lost in 1..241usize) {
        let (bytes, name) = (draft.bytes(), if draft.su { "a.su" } else { "a.sgy" });
        let error = read(&bytes[..bytes.len() - lost], name, &Overrides::default()).unwrap_err().to_string();
        prop_assert!(error.contains(name) && error.contains("trace") && error.contains("`samples`"), "{}", error);
    }

    #[test]
    fn any_damage_gives_traces_or_a_refusal(
        draft in drafts(),
        damage in prop::collection::vec((prop_oneof![0..240usize, 3200..3840usize], any::<u8>()), 1..60),
    ) {
        let mut bytes = draft.bytes();
        let length = bytes.len();
        damage.into_iter().for_each(|(at, byte)| bytes[at % length] = byte);
        match plainly(&bytes) {
            Ok(traces) => prop_assert!(traces.iter().map(|trace| 240 + trace.1.len()).sum::<usize>() <= length),
            Err(error) => prop_assert_eq!(error.kind(), ErrorKind::Input),
        }
    }
}

#[test]
fn ibm_floats_reach_both_ends_of_single_precision() {
    let cases = [(0xc276_a000_u32, -118.625), (0x4019_999a, 0.100_000_024), (0x7fff_ffff, f32::INFINITY), (1, 0.0)];
    let mut bytes = Draft { format: SampleFormat::Ibm, samples: 4, traces: 1, ..PLAIN }.bytes();
    bytes.splice(3840.., cases.iter().flat_map(|case| case.0.to_be_bytes()));
    assert_eq!(plainly(&bytes).unwrap()[0].1, cases.map(|case| case.1));
}

#[test]
fn overrides_replace_headers_that_lie() {
    let draft = Draft { little: true, ..PLAIN };
    let mut bytes = draft.bytes();
    bytes[3220..3226].fill(0xee);
    (0..3).for_each(|trace| draft.set(&mut bytes, 3600 + 280 * trace + 181, &2.5_f32.to_be_bytes()));
    assert!(plainly(&bytes).unwrap_err().to_string().contains("`format`"));
    let overrides = Overrides {
        format: Some(SampleFormat::Ieee),
        byte_order: Some(ByteOrder::Little),
        dt: Some(0.5),
        coordinate_scalar: Some(2),
        fields: ["SX=181:float", "sy=0"].map(|field| field.parse().unwrap()).into(),
        ..Overrides::default()
    };
    let (dt, traces) = read(&bytes, "a.sgy", &overrides).unwrap();
    assert_eq!((dt, &traces[2].0.source[..2], traces[2].1[0]), (Some(0.5), &[5.0, 0.0][..], -35.0));
}

#[test]
fn revision_2_has_more_headers_and_trailers() {
    let draft = Draft { revision: 2, traces: 1, ..PLAIN };
    let (mut bytes, mut extension) = (draft.bytes(), vec![0; 240]);
    draft.set(&mut bytes, 3273, &62.5_f64.to_be_bytes());
    [3507, 3529].into_iter().for_each(|byte| draft.set(&mut bytes, byte, &1_u32.to_be_bytes()));
    draft.set(&mut extension, 97, &500_000.123_456_f64.to_be_bytes());
    extension[232..].copy_from_slice(b"SEG00001");
    bytes.splice(3840..3840, extension);
    bytes.extend([0; 3200]);
    let (dt, traces) = read(&bytes, "a.sgy", &Overrides::default()).unwrap();
    assert_eq!(
        (dt, &traces[0].0.source[..2], traces[0].1[9]),
        (Some(62.5e-6), &[500_000.123_456, 6_512_345.67][..], -40.0)
    );
}

#[test]
fn text_headers_need_no_sample_count_in_the_traces_nor_a_true_count() {
    // A text header is as long as ten traces of 20 samples.
    for (samples, blank) in [(10, b' '), (20, b' '), (20, 0x40)] {
        for (texts, stated) in [(1, 1_i16), (2, 2), (2, -1), (2, 0), (2, 1)] {
            let draft = Draft { texts, samples, traces: 40, ..PLAIN };
            let (mut bytes, start) = (draft.bytes(), 3600 + 3200 * texts as usize);
            bytes[3600..start].fill(blank);
            draft.set(&mut bytes, 3505, &stated.to_be_bytes());
            (0..40).for_each(|trace| draft.set(&mut bytes, start + (240 + 4 * samples) * trace + 115, &[0; 2]));
            let traces = plainly(&bytes).unwrap();
            assert_eq!((traces.len(), traces[0].1[0]), (40, -49.0), "{samples} samples, {texts} stated as {stated}");
        }
    }
}

#[test]
fn revision_2_counts_its_headers_in_either_width_and_has_a_receiver_depth() {
    for (little, minor, count) in [(false, 0, &[0, 1][..]), (true, 0, &[0, 1]), (false, 1, &[0, 0, 0, 1])] {
        let draft = Draft { revision: 2, little, ..PLAIN };
        let (mut bytes, mut extension) = (draft.bytes(), vec![0; 240]);
        bytes[3501] = minor;
        draft.set(&mut bytes, 3507, count);
        draft.set(&mut extension, 41, &25.5_f64.to_be_bytes());
        extension[232..].copy_from_slice(b"SEG00001");
        (0..3).rev().map(|trace| 3840 + 280 * trace).for_each(|at| drop(bytes.splice(at..at, extension.clone())));
        let traces = plainly(&bytes).unwrap();
        assert_eq!((traces.len(), traces[2].0.receiver[2], traces[2].1[0]), (3, 25.2, -35.0));
    }
}

#[test]
fn an_unknown_number_of_trailers_is_found() {
    // A trailer is as long as ten traces of 20 samples.
    for (samples, padding, stated_traces) in [(10, b' ', 0_u64), (20, b' ', 0), (20, 0, 0), (20, 0, 3)] {
        for trailers in 0..3 {
            let draft = Draft { revision: 2, samples, ..PLAIN };
            let (mut bytes, mut trailer) = (draft.bytes(), b"((SEG: Processing History))".to_vec());
            draft.set(&mut bytes, 3529, &(-1_i32).to_be_bytes());
            draft.set(&mut bytes, 3513, &stated_traces.to_be_bytes());
            trailer.resize(3200, padding);
            bytes.extend(trailer.repeat(trailers));
            assert_eq!(plainly(&bytes).unwrap().len(), 3);
        }
    }
}

#[test]
fn su_states_its_time_axis_in_floats_too() {
    let draft = Draft { su: true, little: true, traces: 1, ..PLAIN };
    let coordinates = [51_234_567, 951_234_567].map(f32::from_bits);
    for (microseconds, milliseconds, [d1, f1], dt, delay) in [
        (0_u16, 0_i16, [0.004, -0.4], 0.004, -0.4),
        (62, 12, [62.5e-6, 0.0125], 62.5e-6, 0.0125),
        (3999, 0, [0.004, 0.0], 0.004, 0.0),
        (4000, 100, [0.0005 * 8.0, 0.0], 0.004, 0.1),
        (4000, 100, [0.002, 0.3], 0.004, 0.1),
        (4000, 0, coordinates, 0.004, 0.0),
    ] {
        let mut bytes = draft.bytes();
        draft.set(&mut bytes, 109, &milliseconds.to_be_bytes());
        draft.set(&mut bytes, 117, &microseconds.to_be_bytes());
        draft.set(&mut bytes, 181, &d1.to_be_bytes());
        draft.set(&mut bytes, 185, &f1.to_be_bytes());
        let (found, traces) = read(&bytes, "a.su", &Overrides::default()).unwrap();
        assert_eq!((found, traces[0].0.delay), (Some(dt), delay));
    }
}

#[test]
fn modelling_programs_state_a_depth_twice() {
    let draft = Draft { scalar: -1000, traces: 1, ..PLAIN };
    for (depth, elevation) in [(900_300_i32, -900_299_i32), (-900_300, -900_300), (900_300, 0), (0, -900_300)] {
        let mut bytes = draft.bytes();
        draft.set(&mut bytes, 3600 + 45, &elevation.to_be_bytes());
        draft.set(&mut bytes, 3600 + 49, &depth.to_be_bytes());
        assert_eq!(plainly(&bytes).unwrap()[0].0.source[2], 900.3);
    }
}

#[test]
fn overrides_that_select_nothing_keep_the_text_that_stores_hold_a_digest_of() {
    assert_eq!(
        format!("{:?}", Overrides::default()),
        "Overrides { format: None, byte_order: None, samples: None, dt: None, delay: None, units: None, \
         coordinate_scalar: None, elevation_scalar: None, fields: [] }"
    );
}

#[test]
fn roles_weights_and_a_depth_stated_twice() {
    let draft = Draft { format: SampleFormat::Int32, ..PLAIN };
    let mut bytes = draft.bytes();
    draft.set(&mut bytes, 3600 + 45, &(-20_i32).to_be_bytes());
    draft.set(&mut bytes, 3600 + 169, &2_i16.to_be_bytes());
    draft.set(&mut bytes, 3880 + 29, &6_i16.to_be_bytes());
    bytes[4400..].fill(0);
    let traces = plainly(&bytes).unwrap();
    assert_eq!(traces.iter().map(|trace| trace.0.role).collect::<Vec<_>>(), [Role::Live, Role::Auxiliary, Role::Dead]);
    assert_eq!((traces[0].0.source[2], traces[0].1[0]), (0.2, -49.0 / 4.0));
}

#[test]
fn what_is_written_is_read() {
    let (source, receiver) = ([512_345.67, 6_512_345.67, 440.0], [512_300.0, 6_512_000.01, -3.5]);
    for (container, samples, dt, start) in [
        (Container::Su, 5, 0.004, -0.008),
        (Container::Segy, 5, 0.04, -0.0005),
        (Container::Segy, 70_000, 62.5e-6, 0.0),
    ] {
        let (writer, values) = (SegyWriter::new(container, samples, dt, start, 7e6).unwrap(), vec![1.5; samples]);
        let mut bytes = writer.file_header(&["ü".repeat(100)], 2);
        (0..2)
            .for_each(|index| writer.trace(&NewTrace { index, place: [0, 0], source, receiver }, &values, &mut bytes));
        let header = TraceHeader { source, receiver, delay: start, role: Role::Live, is_geographic: false };
        assert_eq!(read(&bytes, "a", &Overrides::default()).unwrap(), (Some(dt), vec![(header, values); 2]));
    }
    assert!(SegyWriter::new(Container::Su, 70_000, 0.004, 0.0, 1.0).is_err());
}
