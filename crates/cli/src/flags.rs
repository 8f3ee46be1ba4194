//! Flags that several commands share.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use redatum_error::{Result, ensure};
use redatum_job::Memory;
use redatum_kernel::{Compression, Precision};
use redatum_storage::absolute;
use redatum_store::Destination;

#[derive(Args)]
pub struct Output {
    /// The store to write. Running the same command again resumes it
    #[arg(long, value_name = "STORE")]
    out: PathBuf,
    /// Replace the store, once the new one is complete
    #[arg(long)]
    overwrite: bool,
    /// The most memory to use, such as 4GiB [default: what is free]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
}

impl Output {
    pub fn destination(&self) -> Destination {
        Destination { path: self.out.clone(), overwrite: self.overwrite }
    }

    /// Refuses an output that is the store that is read.
    pub fn ensure_apart_from(&self, input: &Path) -> Result<()> {
        let same = absolute(input).is_ok_and(|input| absolute(&self.out).is_ok_and(|out| input == out));
        ensure!(!same, "{} is an input of this run; choose another output", self.out.display());
        Ok(())
    }

    pub fn memory(&self) -> Memory {
        Memory::at_hand(self.memory.map(|size| size.0))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Compression")]
pub struct Compressing {
    /// Of the kernel's stored numbers. Sums are always in f32
    #[arg(long, default_value_t = Precision::F32, value_parser = one_of(&Precision::ALL))]
    precision: Precision,
    /// Keep the kernel's tiles at low rank, within this relative error of each frequency slice, such as 0.01
    #[arg(long, value_name = "E")]
    compress: Option<f64>,
}

impl Compressing {
    pub fn compression(&self) -> Result<Compression> {
        self.unchecked().check()
    }

    /// As [`Compressing::compression`], with a warning about an unlikely tolerance. A command calls it once.
    pub fn reviewed(&self) -> Result<Compression> {
        redatum_job::compress::reviewed(self.unchecked(), "--compress")
    }

    fn unchecked(&self) -> Compression {
        Compression { precision: self.precision, tolerance: self.compress }
    }
}

/// Parses one of `choices` by its name, and lists them in the help.
pub fn one_of<T: Copy + ToString + Send + Sync + 'static>(choices: &'static [T]) -> impl TypedValueParser<Value = T> {
    let find = |name: String| *choices.iter().find(|choice| choice.to_string() == name).expect("a possible value");
    PossibleValuesParser::new(choices.iter().map(T::to_string)).map(find)
}
