//! What the paths that a user gave hold.

use std::ops::Range;
use std::path::{Path, PathBuf};

use redatum_error::{Error, Result, bad_input, ensure};
use redatum_ops::parallel::InParallel;
use redatum_segy::{Container, Overrides, SegyFile, Trace, foreign_format};
use redatum_storage::{Blob, Entry, children, concurrently, entry, is_url};
use redatum_store::{Progress, SavedArray};

/// Bytes that one thread goes through at a time.
const PIECE: u64 = 4 << 20;

/// One array, or any number of seismic files.
pub enum Files {
    /// With its path.
    Array(SavedArray, PathBuf),
    /// SEG-Y or SU.
    Seismic(SeismicFiles),
}

impl Files {
    /// Opens files, and the SEG-Y and SU files in folders.
    ///
    /// # Errors
    /// If one cannot be read, or they do not go together.
    pub fn open(paths: &[PathBuf], member: Option<&str>, overrides: &Overrides) -> Result<Self> {
        let first = paths.first().ok_or_else(|| bad_input!("there is no input"))?;
        if SavedArray::is_at(first)? {
            ensure!(
                paths.len() == 1,
                "{} is an array, which must hold the whole survey; give it alone",
                first.display()
            );
            // An .npz file is a zip archive, so any other archive is taken for one at first.
            let is_archive = first.extension().is_some_and(|end| end.eq_ignore_ascii_case("zip"));
            let array = SavedArray::open(first, member)
                .map_err(|error| is_archive.then(|| refusal_by_format(first)).flatten().unwrap_or(error))?;
            return Ok(Self::Array(array, first.clone()));
        }
        let listed: Vec<_> = concurrently(|| paths.iter().par_map(|path| seismic_files_at(path)).collect());
        SeismicFiles::open(&listed.into_iter().collect::<Result<Vec<_>>>()?.concat(), overrides).map(Self::Seismic)
    }
}

fn seismic_files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if entry(path)? == Entry::File {
        return Ok(vec![path.into()]);
    }
    let all = children(path)?.into_iter().map(|name| path.join(name));
    let (files, others): (Vec<_>, Vec<_>) = all.partition(|file| Container::of(file).is_some());
    if files.is_empty() {
        // Notes and lists lie at either end of a folder of shots more often than in its middle.
        let example = others.get(others.len() / 2).and_then(|file| refusal_by_format(file));
        return Err(bad_input!(
            "{} is no store or Zarr array, and holds no .sgy, .segy or .su file{}",
            path.display(),
            example.map_or(String::new(), |example| format!(". It has {example}"))
        ));
    }
    Ok(files)
}

/// Names the format of a file, if that is a known one.
fn refusal_by_format(path: &Path) -> Option<Error> {
    let format = Blob::open(path).and_then(|blob| foreign_format(&blob)).ok()??;
    Some(bad_input!("{}: {format}", path.display()))
}

/// Files whose traces are numbered through, from 0.
pub struct SeismicFiles {
    pub(super) files: Vec<SegyFile>,
    pub(super) overrides: Overrides,
    /// The number of each file's first trace, and then that of all.
    firsts: Vec<u64>,
}

impl SeismicFiles {
    pub(super) fn open(paths: &[PathBuf], overrides: &Overrides) -> Result<Self> {
        let files: Vec<_> = concurrently(|| paths.iter().par_map(|path| SegyFile::open(path, overrides)).collect());
        let (files, mut firsts) = (files.into_iter().collect::<Result<Vec<_>>>()?, vec![0]);
        files.iter().for_each(|file| firsts.push(firsts[firsts.len() - 1] + file.layout().traces));
        let (total, most) = (firsts[files.len()], u64::from(u32::MAX) - 1);
        ensure!((1..=most).contains(&total), "the input has {total} traces; 1 to {most} are allowed");
        Ok(Self { files, overrides: overrides.clone(), firsts })
    }

    /// In their order.
    pub fn files(&self) -> &[SegyFile] {
        &self.files
    }

    /// In all files.
    pub fn traces(&self) -> u64 {
        self.firsts[self.files.len()]
    }

    /// What messages call them.
    pub fn name(&self) -> String {
        let (first, more) = (self.files[0].blob().path().display(), self.files.len() - 1);
        if more == 0 { first.to_string() } else { format!("{first} and {more} more") }
    }

    /// Seconds between samples.
    ///
    /// # Errors
    /// If no header tells, or the files disagree.
    pub fn dt(&self) -> Result<f64> {
        let dt_of = |file: &SegyFile| {
            if let Some(step) = file.step_outside_time() {
                return Err(bad_input!(
                    "{} has no dt, and steps by d1 = {step}, so it is in depth or frequency and is no time series. \
                     Give traces in time; if only the header is wrong, give `dt`",
                    file.name_of(0)
                ));
            }
            file.layout().dt.ok_or_else(|| bad_input!("neither {} nor its file gives dt; give `dt`", file.name_of(0)))
        };
        let dt = dt_of(&self.files[0])?;
        for file in &self.files {
            let (other, [here, there]) = (dt_of(file)?, [file, &self.files[0]].map(|file| file.name_of(0)));
            ensure!(
                (other / dt - 1.0).abs() < 1e-6,
                "{here} has a dt of {other} s, but {there} has {dt} s. Resample them alike; if only a header is wrong, \
                 give `dt`"
            );
        }
        Ok(dt)
    }

    /// The file of a trace, and its index there.
    pub(super) fn locate(&self, trace: u32) -> (usize, u64) {
        let file = self.firsts.partition_point(|&first| first <= trace.into()) - 1;
        (file, u64::from(trace) - self.firsts[file])
    }

    pub(super) fn name_of(&self, trace: u32) -> String {
        let (file, index) = self.locate(trace);
        self.files[file].name_of(index)
    }

    /// Folds runs of traces on all threads with `look`, and hands the results to `take` in the traces' order.
    ///
    /// # Errors
    /// At the first trace that cannot be read, or where `take` fails.
    pub fn survey<T: Default + Send>(
        &self,
        task: &str,
        progress: &dyn Progress,
        look: impl Fn(&mut T, &SegyFile, Trace<'_>) + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let pieces_of = |file: &'_ SegyFile| {
            let (traces, size) = (file.layout().traces, file.blob().size());
            let step = (PIECE / (size / traces)).max(1);
            (0..traces).step_by(step as usize).map(move |first| first..traces.min(first + step))
        };
        let pieces: Vec<_> =
            self.files.iter().flat_map(|file| pieces_of(file).map(move |piece| (file, piece))).collect();
        let fold = |(file, traces): &(&SegyFile, Range<u64>)| {
            let mut found = T::default();
            file.visit(traces.clone(), |_, trace| {
                look(&mut found, file, trace);
                Ok(())
            })?;
            progress.advance(traces.end - traces.start);
            progress.check().map(|()| found)
        };
        progress.begin(task, self.traces(), 0);
        for wave in pieces.chunks(16 * rayon::current_num_threads()) {
            let fold_all = || wave.iter().par_map(fold).collect::<Vec<Result<T>>>();
            let found = if is_url(wave[0].0.blob().path()) { concurrently(fold_all) } else { fold_all() };
            found.into_iter().try_for_each(|found| take(found?))?;
        }
        Ok(())
    }
}
