//! The range of an axis, and round numbers to mark on it.

/// Runs from `low` to `high`, which are finite and apart. Sums are taken of halves, which cannot overflow.
#[derive(Clone, Copy)]
pub struct Axis {
    low: f64,
    high: f64,
    pub ticks: Ticks,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Ticks {
    Round,
    /// For counts, such as iterations.
    Whole,
    /// The axis holds exponents of ten.
    Powers,
    /// For a single value, such as the position of a lone trace.
    Middle,
}

/// The least and the greatest of the finite values, or zeros if there are none.
pub fn extent(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let ranges = values.into_iter().filter(|value| value.is_finite()).map(|value| [value; 2]);
    ranges.reduce(|[low, high], [value, _]| [low.min(value), high.max(value)]).unwrap_or_default()
}

impl Axis {
    /// Widens a range too narrow for labels of a readable length.
    pub fn new([low, high]: [f64; 2]) -> Self {
        let (low, high) = (low.max(f64::MIN), high.min(f64::MAX));
        let size = low.abs().max(high.abs());
        let margin = match size {
            ..1e-290 => 1.0,
            _ if high - low < 1e-7 * size => (0.1 * size).min(1.0).max(1e-6 * size),
            _ => 0.0,
        };
        let ticks = if low == high { Ticks::Middle } else { Ticks::Round };
        Self { low: (low - margin).max(f64::MIN), high: (high + margin).min(f64::MAX), ticks }
    }

    pub fn half_span(self) -> f64 {
        self.high / 2.0 - self.low / 2.0
    }

    /// About the same middle.
    pub fn with_half_span(self, half: f64) -> Self {
        Self::new([self.at(0.5) - half, self.at(0.5) + half])
    }

    /// How far along `value` lies, from 0 to 1.
    pub fn share(self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / self.half_span()
    }

    pub fn at(self, share: f64) -> f64 {
        self.low * (1.0 - share) + self.high * share
    }

    /// Shares and labels at the finest step of 1, 2 or 5 that leaves each label the `room` it asks of `length`.
    pub fn labels(self, length: f64, room: impl Fn(&str) -> f64) -> Vec<(f64, String)> {
        let finest = (self.half_span() / 10.0).log10().floor() as i32;
        if self.ticks == Ticks::Middle {
            let (value, slack) = (self.at(0.5), 1e-3 * self.half_span());
            let exact = |&power: &i32| (value.abs() + slack) % 10f64.powi(power) < 2.0 * slack;
            let power = (finest - 2..finest + 4).rev().find(exact).unwrap_or(finest - 2);
            return vec![(0.5, self.label(value, power))];
        }
        let finest = if self.ticks == Ticks::Round { finest } else { finest.max(0) };
        for (power, digit) in (finest..finest + 3).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| (power, digit))) {
            let step = digit * 10f64.powi(power);
            let counts = (self.low / step - 1e-6).ceil() as i64..=(self.high / step + 1e-6).floor() as i64;
            let values = counts.map(|count| count as f64 * step).filter(|value| value.is_finite());
            let labels: Vec<_> = values.map(|value| (self.share(value), self.label(value, power))).collect();
            if labels.iter().all(|(_, label)| room(label) <= step / self.half_span() / 2.0 * length) {
                return labels;
            }
        }
        Vec::new()
    }

    /// The shares of 2 to 9 times each power of ten, where there is room for them.
    pub fn minor(self) -> Vec<f64> {
        if self.ticks != Ticks::Powers || self.half_span() > 4.0 {
            return Vec::new();
        }
        let decade = |power| (2..10).map(move |digit| self.share(f64::from(power) + f64::from(digit).log10()));
        (self.low as i32..self.high as i32).flat_map(decade).collect()
    }

    /// Writes a multiple of 10^`power`.
    fn label(self, value: f64, power: i32) -> String {
        let size = self.low.abs().max(self.high.abs());
        let text = if self.ticks == Ticks::Powers {
            let raised = |letter| "-0123456789".find(letter).and_then(|index| "⁻⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(index));
            "10".chars().chain(format!("{value:.0}").chars().filter_map(raised)).collect()
        } else if value == 0.0 {
            "0".into()
        } else if (1e-3..1e8).contains(&size) {
            let mut text = format!("{value:.*}", (-power).max(0) as usize);
            let (sign, units) = (usize::from(value < 0.0), text.find('.').unwrap_or(text.len()));
            if size >= 1e4 {
                (sign + 1..units).rev().skip(2).step_by(3).for_each(|place| text.insert(place, ' '));
            }
            text
        } else {
            // One exponent for the whole axis makes its labels easy to compare.
            let exponent = (size.log10() + 1e-6).floor() as i32;
            format!("{:.*}e{exponent}", (exponent - power).max(0) as usize, value / 10f64.powi(exponent))
        };
        text.replace('-', "−")
    }
}
