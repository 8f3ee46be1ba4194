//! What can be told of a pair of kernels from their stations alone.

use redatum_error::{Result, bad_input, ensure};

use super::obliquity::{gap, neighbourhoods};
use crate::Survey;
use crate::geometry::{Dimensions, distance, show};

/// The metres by which a station may move between two kernels, as between the headers of two sensors in one housing.
const SAME_STATION: f64 = 1.0;
/// The slopes in degrees that draw a warning, and a refusal. At 60°, each degree costs 1.5% of the stronger field.
const SLOPES: [f64; 2] = [3.0, 10.0];
/// The share of the receivers that may lie on steeper ground.
const STEEP_SHARE: f64 = 0.1;

/// Refuses two kernels that were not recorded together. Each has its name.
///
/// # Errors
/// Naming the first difference in their stations, their time axis or their band.
pub fn ensure_alike([(name, one), (other_name, other)]: [(&str, &Survey); 2]) -> Result<()> {
    let differ = |what: &str, values: [String; 2], way_out: &str| {
        let [first, second] = values;
        Err(bad_input!("the kernels differ in {what}: {name} has {first}, and {other_name} has {second}. {way_out}"))
    };
    const STATIONS: &str = "Prepare both with the same stations, in the same order";
    for (role, lists) in [("source", [&one.sources, &other.sources]), ("receiver", [&one.receivers, &other.receivers])]
    {
        if lists[0].len() != lists[1].len() {
            return differ(&format!("their {role}s"), lists.map(|list| list.len().to_string()), STATIONS);
        }
        let allowed =
            SAME_STATION.min(crate::geometry::usual_gap(lists[0], lists[0], f64::MIN_POSITIVE) / 10.0).max(1e-6);
        if let Some(index) = lists[0].iter().zip(lists[1]).position(|(&a, &b)| distance(a, b) > allowed) {
            let places = lists.map(|list| format!("{role} {index} at {}", show(list[index])));
            return differ(&format!("their {role}s"), places, STATIONS);
        }
    }
    let both = [one.sampling, other.sampling];
    if (both[0].dt / both[1].dt - 1.0).abs() > 1e-6 {
        return differ("dt", both.map(|own| format!("{} s", own.dt)), "Resample the traces to one dt");
    }
    if (both[0].nt, both[0].fft_length) != (both[1].nt, both[1].fft_length) {
        let lengths = both.map(|own| format!("{} samples in an FFT of {}", own.nt, own.fft_length));
        return differ("their length", lengths, "Prepare both from records of one length, with one `fft_length`");
    }
    if both[0].frequencies != both[1].frequencies {
        let bands = both.map(|own| format!("frequencies up to {:.1} Hz", own.fmax()));
        return differ("their band", bands, "Prepare both with the same `fmax`");
    }
    if one.dimensions != other.dimensions {
        let dimensions = [one, other].map(|own| (own.dimensions as u8).to_string());
        return differ("their dimensions", dimensions, "Prepare both with the same `dimensions`");
    }
    Ok(())
}

/// A warning if the receivers are not level enough for a separation within 5%.
///
/// # Errors
/// If they are far from level.
pub fn check_level(survey: &Survey) -> Result<Option<String>> {
    // On an area, half of the offsets run across a slope.
    let (count, directions) = if survey.dimensions == Dimensions::Two { (5, 1.0) } else { (9, 2.0) };
    let slope = |(neighbours, offsets): (Vec<usize>, Vec<_>)| {
        let depth = |place: usize| survey.receivers[neighbours[place]][2];
        let rise: f64 = (0..neighbours.len()).map(|place| (depth(place) - depth(0)).powi(2)).sum();
        let run: f64 = offsets.iter().map(|&offset| gap(offset, offsets[0]).powi(2)).sum();
        ((directions * rise).sqrt().atan2(run.sqrt()).to_degrees(), neighbours[0])
    };
    let mut slopes: Vec<_> = neighbourhoods(survey, &[], count).into_iter().map(slope).collect();
    slopes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (slope, receiver) = slopes[(STEEP_SHARE * slopes.len() as f64) as usize];
    let found = format!(
        "the receivers are not level enough: a tenth of them lie on slopes of {slope:.1}° or more, as receiver {receiver} \
         at {} does",
        show(survey.receivers[receiver])
    );
    ensure!(
        slope <= SLOPES[1],
        "{found}. The separation takes them as level, and allows up to {}°. Check their depths, or keep a level part \
         of the survey",
        SLOPES[1]
    );
    Ok((slope > SLOPES[0])
        .then(|| format!("{found}. Waves at 60° may then leak into the other field by {:.0}%", 1.5 * slope)))
}
