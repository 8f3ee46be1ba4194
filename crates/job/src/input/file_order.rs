//! Telling when files are not in the order of the numbers in their names, as after a shell's `shot*`.

use super::SeismicFiles;
use redatum_error::warn;

/// Warns if the files seem out of order. `decided` is what their order decides.
pub(super) fn warn(files: &SeismicFiles, decided: &str) {
    let names: Vec<_> = files.files().iter().map(|file| file.blob().path().to_string_lossy().into_owned()).collect();
    if let Some(place) = out_of_order(&names) {
        warn!(
            "the files are not in the order of their numbers: {} comes before {}. Their order decides {decided}. Give \
             their folder, which is read as shot1, shot2, shot10, or list them in the order of the stations",
            names[place],
            names[place + 1]
        );
    }
}

/// The index of a name that should come after the next one.
fn out_of_order(names: &[String]) -> Option<usize> {
    if let Some(numbers) = only_numbers(names).filter(|numbers| numbers.len() > 2) {
        // A line that is listed backwards throughout is meant so.
        let is_backwards = numbers.is_sorted_by(|a, b| a >= b);
        return numbers.windows(2).position(|pair| pair[0] > pair[1]).filter(|_| !is_backwards);
    }
    names.windows(2).position(|pair| is_sorted_as_text(&pair[0], &pair[1]))
}

/// The number in each name, with its sign and decimals, if the names differ in nothing else.
fn only_numbers(names: &[String]) -> Option<Vec<f64>> {
    let first = names.first()?.as_bytes();
    let shared_start = |name: &String| name.bytes().zip(first).take_while(|(a, b)| a == *b).count();
    let shared_end = |name: &String| name.bytes().rev().zip(first.iter().rev()).take_while(|(a, b)| a == *b).count();
    // Digits that all names share still belong to their numbers.
    let mut start = names.iter().map(shared_start).min()?;
    start -= first[..start].iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let mut end = names.iter().map(shared_end).min()?;
    end -= first[first.len() - end..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    names.iter().map(|name| name.get(start..name.len() - end)?.parse().ok()).collect()
}

/// Whether two names first differ in a number that is longer, and so larger, in the earlier name.
fn is_sorted_as_text(earlier: &str, later: &str) -> bool {
    let [earlier, later] =
        [earlier, later].map(|name| name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()));
    let difference = earlier.zip(later).find(|(a, b)| a != b);
    difference.is_some_and(|(a, b)| a.len() > b.len() && a[0] != b'0' && b[0].is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::out_of_order;

    #[test]
    fn only_an_order_that_nobody_means_is_doubted() {
        for (names, place) in [
            ("s1.su s10.su s11.su s2.su", Some(2)),
            ("s10.su s1.su s2.su", Some(0)),
            ("s10.su s9.su", Some(0)),
            ("1/p.su 10/p.su 2/p.su", Some(1)),
            ("l1_s1.su l1_s10.su l1_s2.su l2_s1.su", Some(1)),
            ("x_-100.su x_-200.su x_0.su x_100.su", Some(0)),
            ("x12.5.su x12.25.su x13.su", Some(0)),
            ("s1.su s2.su s10.su", None),
            ("s-1.su s-2.su s-10.su", None),
            ("s10.su s9.su s8.su", None),
            ("l1_s9.su l1_s10.su l2_s1.su", None),
            ("west.su east.su", None),
            ("é1.su", None),
        ] {
            assert_eq!(out_of_order(&names.split(' ').map(String::from).collect::<Vec<_>>()), place, "{names}");
        }
    }
}
