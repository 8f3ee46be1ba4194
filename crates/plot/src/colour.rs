//! Colours that readers with any kind of colour blindness can tell apart.

pub type Colour = [u8; 3];

pub const BLACK: Colour = [0, 0, 0];
pub const WHITE: Colour = [255, 255, 255];
pub const MISSING: Colour = [170, 170, 170];
/// After Okabe and Ito, without the yellow, which is faint on white.
pub const SERIES: [Colour; 7] =
    [[0, 114, 178], [213, 94, 0], BLACK, [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233]];
pub const AMPLITUDE: &[Colour] = &[[20, 60, 160], WHITE, [180, 20, 30]];
/// After viridis, short of its palest yellow.
pub const WEIGHT: &[Colour] = &[[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [230, 220, 30]];

/// The colour at `share` of the way along `scale`, saturating at the ends.
pub fn along(scale: &[Colour], share: f64) -> Colour {
    if !share.is_finite() {
        return MISSING;
    }
    let place = share.clamp(0.0, 1.0) * (scale.len() - 1) as f64;
    let below = (place as usize).min(scale.len() - 2);
    mix(scale[below], scale[below + 1], place - below as f64)
}

#[inline]
pub fn mix(from: Colour, to: Colour, share: f64) -> Colour {
    let part = |from: u8, to: u8| (f64::from(from) + (f64::from(to) - f64::from(from)) * share + 0.5) as u8;
    [part(from[0], to[0]), part(from[1], to[1]), part(from[2], to[2])]
}
