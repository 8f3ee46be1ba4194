//! Measures and outlines text in the font that ships with the program.

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef, PxScaleFont, ScaleFont, point};

/// From the middle of a digit down to the baseline, as a share of the size.
pub const BASELINE: f64 = 0.36;

static FONT: LazyLock<FontRef> =
    LazyLock::new(|| FontRef::try_from_slice(dejavu::sans::regular()).expect("the bundled font is valid"));

/// SVG sizes a font by its em, ab_glyph by its height.
fn sized(size: f64) -> PxScaleFont<&'static FontRef<'static>> {
    FONT.as_scaled(size as f32 * FONT.height_unscaled() / FONT.units_per_em().unwrap_or(2048.0))
}

pub fn width(text: &str, size: f64) -> f64 {
    let font = sized(size);
    text.chars().map(|letter| f64::from(font.h_advance(font.glyph_id(letter)))).sum()
}

/// One line no wider than `room`, free of the characters that XML forbids.
pub fn fit(text: &str, size: f64, room: f64) -> String {
    let forbidden = |letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}');
    let letters = text.chars().take(room as usize).map(|letter| if forbidden(letter) { ' ' } else { letter });
    let mut line: String = letters.collect();
    let mut excess = width(&line, size) - room;
    if excess > 0.0 {
        excess += width("…", size);
        while excess > 0.0
            && let Some(letter) = line.pop()
        {
            excess -= width(letter.encode_utf8(&mut [0; 4]), size);
        }
        line.push('…');
    }
    line
}

/// Gives `ink` each pixel of `text` and its coverage, counted rightwards and downwards from the start of the baseline.
pub fn trace(text: &str, size: f64, mut ink: impl FnMut(f64, f64, f64)) {
    let (font, mut advance) = (sized(size), 0.0);
    for letter in text.chars() {
        let glyph = font.glyph_id(letter).with_scale_and_position(font.scale, point(advance, 0.0));
        advance += font.h_advance(glyph.id);
        if let Some(outline) = font.outline_glyph(glyph) {
            let corner = outline.px_bounds().min;
            outline.draw(|x, y, cover| ink((corner.x + x as f32).into(), (corner.y + y as f32).into(), cover.into()));
        }
    }
}
