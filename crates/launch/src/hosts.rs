//! The machines that SSH is to reach, from flags or a file.

use std::fmt;
use std::net::Ipv6Addr;
use std::path::Path;
use std::str::FromStr;

use redatum_error::{Error, Result, bad_input, ensure};

/// `[USER@]HOST` or `ssh://[USER@]HOST[:PORT]`.
///
/// It holds nothing that a shell reads, since ssh puts it into the user's `ProxyCommand` and `Match exec` unquoted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Host(String);

impl Host {
    /// The same for two spellings of one name.
    pub(crate) fn key(&self) -> String {
        self.0.to_ascii_lowercase()
    }

    pub(crate) fn log_name(&self) -> String {
        self.0.trim_start_matches("ssh://").into()
    }
}

impl FromStr for Host {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_name = |name: &str| {
            name.starts_with(|first: char| first.is_ascii_alphanumeric() || first == '_')
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-@".contains(&byte))
        };
        let (text, url) = (text.trim(), text.trim().strip_prefix("ssh://"));
        let with_port = url.and_then(|url| url.rsplit_once(':')).filter(|(_, port)| port.parse::<u16>().is_ok());
        let login = with_port.map(|(login, _)| login).or(url).unwrap_or(text);
        let (user, host) = login.rsplit_once('@').map_or((None, login), |(user, host)| (Some(user), host));
        let is_host = is_name(host) || (url.is_none() && host.parse::<Ipv6Addr>().is_ok());
        ensure!(
            text.len() <= 240 && is_host && user.is_none_or(is_name),
            "{:?} is not a host; write one [USER@]HOST, or ssh://[USER@]HOST:PORT for another port",
            text.chars().take(80).collect::<String>()
        );
        Ok(Self(text.into()))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// Reads a file with a host on each line. `#` starts a comment.
///
/// # Errors
/// Naming the line that holds something else, or if there is no host.
pub fn read_hosts(path: &Path) -> Result<Vec<Host>> {
    parse(&crate::text::read(path)?).map_err(|error| error.within(path.display()))
}

fn parse(text: &str) -> Result<Vec<Host>> {
    let mut hosts = Vec::new();
    for (index, line) in text.lines().enumerate() {
        // An MPI host file counts cores, all of which one worker uses anyway.
        let is_count = |word: &&str| ["slots=", "max_slots=", "max-slots="].iter().any(|key| word.starts_with(key));
        let words = line.split('#').next().unwrap_or_default().split_whitespace().filter(|word| !is_count(word));
        // A spreadsheet leaves quotes and empty cells around a value.
        let entry = words.collect::<Vec<_>>().join(" ");
        let entry = entry.trim_matches([',', ';', '"', ' ']);
        if !entry.is_empty() {
            hosts.push(entry.parse().map_err(|error: Error| error.within(format_args!("line {}", index + 1)))?);
        }
    }
    if hosts.is_empty() { Err(bad_input!("it names no host; write one on each line")) } else { Ok(hosts) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_that_ssh_takes_is_a_host() {
        for text in ["node-1.example", "me@node_1", "me@realm@node", "127.0.0.1", "me@::1", "ssh://me@node:2222"] {
            assert_eq!(text.parse::<Host>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn options_and_shell_syntax_are_not() {
        for text in ["", "-oProxyCommand=x", "me@-x", "-me@x", "a;b", "$(a)", "`a`", "a b", "a:4", "../a", "ssh://a:b"]
        {
            assert!(text.parse::<Host>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_file_is_read_however_it_was_saved() {
        let text = "# Rack 1, café\r\n\r\n  one # fast\r\ntwo slots=16\r\n\"three\",,\rfour";
        let wide = |order: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
        let file = tempfile::NamedTempFile::new().unwrap();
        for text in [text.to_owned(), format!("\u{feff}{text}")] {
            for bytes in [text.clone().into_bytes(), wide(u16::to_le_bytes, &text), wide(u16::to_be_bytes, &text)] {
                std::fs::write(&file, bytes).unwrap();
                let hosts: Vec<_> = read_hosts(file.path()).unwrap().iter().map(Host::to_string).collect();
                assert_eq!(hosts, ["one", "two", "three", "four"]);
            }
        }
    }

    #[test]
    fn a_wrong_line_is_named() {
        assert!(parse("one\n\ntwo three\n").unwrap_err().to_string().starts_with("line 3: \"two three\""));
        assert!(parse("# none\n").unwrap_err().to_string().contains("no host"));
    }
}
