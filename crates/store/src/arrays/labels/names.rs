//! What the names of axes and coordinates mean.

/// What an axis of traces or traveltimes counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AxisKind {
    /// Shots.
    Source,
    /// Channels.
    Receiver,
    /// Focal points.
    Point,
    /// The places at the surface, which are both sources and receivers.
    Station,
    /// The samples of a trace.
    Time,
    /// The samples of a spectrum.
    Frequency,
}

/// The direction along which a coordinate measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// East, or along a line.
    X,
    /// North.
    Y,
    /// Down or up.
    Z,
}

const KINDS: [(AxisKind, &str); 6] = [
    (AxisKind::Source, "source src sou shot shotpoint sourcepoint s sp ffid fldr fieldrecord tx transmitter"),
    (AxisKind::Receiver, "receiver rec recv rcv rcvr r g channel chan ch geophone hydrophone group sensor tracf"),
    (AxisKind::Point, "point pt p focalpoint focal focus fp virtualsource virtualreceiver"),
    (AxisKind::Station, "station sta stn surface"),
    (AxisKind::Time, "time t twt twtt twowaytime twosidedtime timesample sample samp"),
    (AxisKind::Frequency, "frequency frequencies freq f"),
];
const DIRECTIONS: [(Direction, &str); 3] = [
    (Direction::X, "x easting east distance"),
    (Direction::Y, "y northing north"),
    (Direction::Z, "z depth elevation elev altitude height"),
];
/// Words that add nothing to the meaning of a name.
const FILLERS: &str =
    "id idx index no num number axis dim coord coords coordinate pos position loc location utm cdp cmp";
/// Units that may end a name, as in `time_ms` or `x (km)`.
const UNITS: &str = "s sec ms msec us hz m km ft";

/// A name, taken apart.
pub(super) struct Name {
    /// In lower case, without fillers, units and what separates words.
    stem: String,
    pub units: Option<String>,
}

impl Name {
    pub fn new(name: &str) -> Self {
        let name = name.to_lowercase();
        let mut words: Vec<_> = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        // The s of x_s is a source.
        let ends_in_units = match words[..] {
            [first, "s"] => kind_of(first) == Some(AxisKind::Time),
            [_, .., last] => is_among(last, UNITS),
            _ => false,
        };
        let units = if ends_in_units { words.pop().map(String::from) } else { None };
        words.retain(|word| !is_among(word, FILLERS));
        Self { stem: words.concat(), units }
    }

    /// What an axis of this name counts, or whose coordinate it is.
    pub fn kind(&self) -> Option<AxisKind> {
        kind_of(&self.stem).or_else(|| self.position()?.1)
    }

    /// The direction of a coordinate such as `x`, `sx`, `x_src` or `ReceiverDepth`, and whose it is if the name tells.
    pub fn position(&self) -> Option<(Direction, Option<AxisKind>)> {
        let places = [AxisKind::Source, AxisKind::Receiver, AxisKind::Point, AxisKind::Station];
        let mut words =
            DIRECTIONS.iter().flat_map(|(direction, words)| words.split(' ').map(move |word| (*direction, word)));
        words.find_map(|(direction, word)| match self.stem.strip_suffix(word).or(self.stem.strip_prefix(word))? {
            "" | "cdp" | "cmp" => Some((direction, None)),
            owner => Some((direction, Some(kind_of(owner).filter(|kind| places.contains(kind))?))),
        })
    }

    /// Whether it only says "sample", which fits times, frequencies and depths alike.
    pub fn is_sample(&self) -> bool {
        self.stem.contains("samp") && !self.stem.contains("time")
    }

    /// Whether it measures upwards.
    pub fn points_up(&self) -> bool {
        ["elev", "altitude", "height"].iter().any(|word| self.stem.contains(word))
    }
}

/// Plurals, counts such as `nt`, and indices such as `ishot` mean the same as their stem.
fn kind_of(stem: &str) -> Option<AxisKind> {
    let forms = [Some(stem), stem.strip_prefix(['n', 'i']), stem.strip_suffix('s').filter(|rest| rest.len() > 2)];
    let find = |form| KINDS.iter().find(|(_, words)| is_among(form, words)).map(|(kind, _)| *kind);
    forms.into_iter().flatten().find_map(find)
}

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
