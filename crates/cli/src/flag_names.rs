//! The library's messages name settings, as in `fft_length`. The binary's users know them as flags.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::LazyLock;

/// The long name of every flag of every command.
static FLAGS: LazyLock<HashSet<String>> = LazyLock::new(|| {
    let program = crate::flags();
    let flags = program.get_subcommands().flat_map(clap::Command::get_arguments);
    flags.filter_map(|flag| Some(flag.get_long()?.to_owned())).collect()
});

/// A message with each setting's name in backticks turned into its flag.
pub fn with_flags(message: &str) -> Cow<'_, str> {
    if !message.contains('`') {
        return message.into();
    }
    let mut worded = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once('`') {
        worded += before;
        let named = after.split_once('`').map(|(name, after)| (name.replace('_', "-"), after));
        rest = match named.filter(|(flag, _)| FLAGS.contains(flag)) {
            Some((flag, after)) => {
                worded += &format!("--{flag}");
                after
            }
            None => {
                worded.push('`');
                after
            }
        };
    }
    (worded + rest).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_names_of_settings_become_flags() {
        let message = "odd`name.su: give `fft_length` 8, or run `redatum compress`; `kernel` has no `dt`";
        assert_eq!(
            with_flags(message),
            "odd`name.su: give --fft-length 8, or run `redatum compress`; `kernel` has no --dt"
        );
    }
}
