//! A factor on data that is given, or is to be found.

use redatum_error::{Result, bad_input};
use serde::{Deserialize, Serialize};

/// The value of the setting `scale`.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Scale {
    Auto,
    #[serde(untagged)]
    Given(f64),
}

impl Scale {
    pub fn parse(text: &str) -> Result<Self> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse().map(Self::Given).map_err(|_| bad_input!("it must be a number or auto"))
    }
}
