//! Text that stays text in a POSIX shell.

use std::path::Path;

use redatum_error::{Result, bad_input, ensure};

/// Refuses what would end a line, or steer the terminal that shows it.
pub(crate) fn one_line(text: &str) -> Result<&str> {
    ensure!(!text.contains(char::is_control), "{text:?} holds a line break or another control character");
    Ok(text)
}

/// One word, whatever it holds.
pub(crate) fn quote(text: &str) -> Result<String> {
    let is_plain =
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-:=".contains(&byte));
    Ok(if is_plain { text.into() } else { format!("'{}'", one_line(text)?.replace('\'', r"'\''")) })
}

pub(crate) fn quote_path(path: &Path) -> Result<String> {
    quote(path.to_str().ok_or_else(|| bad_input!("{} is not a path in UTF-8", path.display()))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shell_reads_back_what_was_quoted() {
        for text in ["", "plain", "a b", "it's", "$(echo a)", "`echo a`", "\\", "\"; echo a #", "*", "~", "é"] {
            let line = format!("printf '[%s]' {}", quote(text).unwrap());
            let printed = std::process::Command::new("sh").args(["-c", &line]).output().unwrap().stdout;
            assert_eq!(String::from_utf8(printed).unwrap(), format!("[{text}]"));
        }
        assert!(quote("a\nb").is_err());
    }
}
