//! What the controller asks of the `redatum` binary, so that it needs no list of commands itself.

use redatum_error::Result;

/// The program whose commands are the steps of an inversion.
pub trait Program {
    /// Describes the arguments of a command.
    ///
    /// # Errors
    /// If there is no such command, or if it cannot be a step, as a daemon cannot.
    fn usage(&self, command: &str) -> Result<Usage>;

    /// Parses the words that follow `redatum`, without reading any file.
    ///
    /// # Errors
    /// If the program would refuse them.
    fn check(&self, words: &[String]) -> Result<()>;
}

/// The arguments of a command that the controller fills in.
#[derive(Clone, Debug, PartialEq)]
pub struct Usage {
    /// Whether the command takes `--scheduler`.
    pub takes_scheduler: bool,
    /// Whether the command takes inputs, which are its positional arguments.
    pub inputs: Inputs,
    /// The flags that take the place of the inputs, such as `down` of `mdd`.
    pub input_flags: Vec<String>,
    /// What the command's `--out` names.
    pub output: Output,
}

/// Whether a command takes inputs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inputs {
    /// The command takes no inputs.
    None,
    /// The command also runs without inputs.
    Optional,
    /// The command needs inputs, or one of the flags that take their place.
    Required,
}

/// What a command's `--out` names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Output {
    /// The command has no `--out`.
    None,
    /// The command writes a store, which the next step reads by default.
    Store,
    /// The command writes several stores, which flags of its own name. The next step must say which it reads.
    Stores,
    /// The command writes files for people or other programs, such as a picture.
    Files,
}
