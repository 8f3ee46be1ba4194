//! The readings of a file that the binary header of SEG-Y allows.

use redatum_error::{Result, bad_input, ensure};
use redatum_storage::Blob;

use crate::guess::{End, Guess};
use crate::layout::{FILE_HEADER, TEXT, TRACE_HEADER, is_text, microseconds, orders};
use crate::{ByteOrder, Container, Layout, Overrides, SampleFormat, Units};

/// Extended text headers that are searched for their end.
const MOST_TEXTS: u64 = 1000;
const MOST_EXTENSIONS: u32 = 255;

/// The best reading of a file as SEG-Y. `head` is its start.
pub(crate) fn guess(blob: &Blob, head: &[u8], overrides: &Overrides) -> Result<Guess> {
    ensure!(
        head.len() as u64 >= FILE_HEADER,
        "it is cut short before trace 1: SEG-Y's headers take {FILE_HEADER} bytes"
    );
    let code = |order: ByteOrder| u16::from_be_bytes(order.word(head, 3225));
    let stated = orders(overrides).find_map(|order| Some((order, SampleFormat::of_code(code(order))?)));
    let stated_format = stated.map(|(_, format)| format);
    let Some(format) = overrides.format.or(stated_format) else {
        return Err(bad_input!(
            "this is no SEG-Y, SU, .npy or .npz file that can be read: as SEG-Y, the format code at byte 3225 is {}. \
             If only that is wrong, give `format`, and `byte_order` if need be",
            orders(overrides).map(code).min().unwrap_or(0)
        ));
    };
    let mut guesses = Vec::new();
    for order in orders(overrides).filter(|&order| stated.is_none_or(|(stated, _)| stated == order)) {
        let layout = Layout { stated_format, ..Layout::bare(Container::Segy, order, format, overrides) };
        guesses.extend(readings(blob, head, layout, overrides)?);
    }
    Ok(Guess::best(guesses))
}

/// Every reading in one byte order, with the standard's first.
fn readings(blob: &Blob, head: &[u8], mut layout: Layout, overrides: &Overrides) -> Result<Vec<Guess>> {
    let order = layout.byte_order;
    let short = |byte| u16::from_be_bytes(order.word(head, byte));
    let long = |byte| u32::from_be_bytes(order.word(head, byte));
    let huge = |byte| u64::from_be_bytes(order.word(head, byte));
    // Writers disagree on which byte holds the major revision.
    layout.revision = Some(if head[3500] > 0 { head[3500] } else { head[3501] }).filter(|&n| n <= 2).unwrap_or(0);
    layout.units = overrides.units.unwrap_or(if short(3255) == 2 { Units::Feet } else { Units::Metres });
    layout.stated_dt = microseconds(short(3217).into());
    let mut samples = vec![short(3221).into(), 0];
    let mut starts = first_traces(blob, head, short(3505) as i16)?;
    let mut extensions = vec![0];
    let mut end = End::At(blob.size());
    if layout.revision == 2 {
        samples.splice(..0, Some(long(3269) as usize).filter(|&samples| samples > 0));
        layout.stated_dt = microseconds(f64::from_bits(huge(3273))).or(layout.stated_dt);
        starts.splice(..0, Some(huge(3521)).filter(|&start| start >= FILE_HEADER));
        end = match u64::try_from(long(3529) as i32) {
            Ok(trailers) => End::At(blob.size().saturating_sub(TEXT * trailers)),
            Err(_) => End::BeforeTrailers { traces: huge(3513) },
        };
        // Revision 2.1 narrowed this count from four bytes to two, and writers of either use both.
        extensions = vec![long(3507), short(3507).into()];
        extensions.rotate_left(usize::from(head[3501] == 1));
        let claimed = extensions[0];
        extensions.retain(|&count| count <= MOST_EXTENSIONS);
        extensions.dedup();
        ensure!(!extensions.is_empty(), "byte 3507 claims {claimed} more headers for trace 1 and each after");
    }
    starts.dedup();
    let mut guesses = Vec::new();
    for extensions in extensions {
        let header_bytes = TRACE_HEADER * (1 + extensions as usize);
        for &start in &starts {
            for &samples in &samples {
                let samples = overrides.samples.unwrap_or(samples);
                guesses.push(Guess::weigh(Layout { start, samples, header_bytes, ..layout }, blob, end)?);
            }
        }
    }
    Ok(guesses)
}

/// Where the traces may begin, given this count of extended text headers; −1 leaves it to a closing stanza.
fn first_traces(blob: &Blob, head: &[u8], count: i16) -> Result<Vec<u64>> {
    let after = |texts: usize| FILE_HEADER + TEXT * texts as u64;
    let mut starts = Vec::from_iter(usize::try_from(count).map(after));
    let text_follows = is_text(&head[FILE_HEADER as usize..]);
    if count == -1 || text_follows {
        // "EndText" in ASCII and in EBCDIC, whose cases differ by one bit.
        let is_end = |word: &[u8]| {
            word.eq_ignore_ascii_case(b"endtext")
                || word.iter().map(|byte| byte | 0x40).eq(*b"\xc5\xd5\xc4\xe3\xc5\xe7\xe3")
        };
        let bytes = blob.read(FILE_HEADER..FILE_HEADER + TEXT * MOST_TEXTS)?;
        let texts = bytes.chunks(TEXT as usize);
        let closed = texts.clone().position(|text| text.windows(7).any(is_end)).map(|last| last + 1);
        starts.push(after(closed.unwrap_or_else(|| texts.take_while(|text| is_text(text)).count())));
    }
    // Before revision 1 the count's bytes were free for any use.
    if starts.is_empty() || !text_follows {
        starts.push(FILE_HEADER);
    }
    Ok(starts)
}
