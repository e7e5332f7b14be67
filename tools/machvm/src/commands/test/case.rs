//! The programs to run, and what became of each.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::text::shown;

/// Leaves room in a file's name for a number and an extension.
const LONGEST_STEM: usize = 200;

pub(super) struct Case {
    /// Its place in the order given.
    pub(super) index: usize,
    pub(super) program: PathBuf,
    /// The path as given, made printable.
    pub(super) name: String,
    /// What its files are called. No other case has the same.
    pub(super) stem: String,
}

impl Case {
    /// Where a failure leaves its dump and its output.
    pub(super) fn kept_files(&self, folder: &Path) -> [PathBuf; 2] {
        ["dump", "log"].map(|kind| folder.join(format!("{}.{kind}", self.stem)))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Passed,
    /// The program said so by its exit status.
    Skipped(u8),
    /// The program ran, and did wrong.
    Failed(String),
    /// The program could not be run, or machvm failed.
    Error(String),
    /// A signal ended the run before this program had a result.
    Interrupted,
}

impl Verdict {
    pub(super) fn is_failure(&self) -> bool {
        matches!(self, Self::Failed(_) | Self::Error(_))
    }
}

pub(super) struct Record<'a> {
    pub(super) case: &'a Case,
    pub(super) verdict: Verdict,
    pub(super) time: Duration,
    pub(super) console: Vec<u8>,
    /// What `machvm run` said.
    pub(super) diagnostics: Vec<u8>,
    /// Whether a task that the program created died of an exception.
    pub(super) lost_a_child: bool,
    /// Where the files of a failure are, or why they are not.
    pub(super) notes: Vec<String>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) passed: usize,
    pub(super) skipped: usize,
    pub(super) failed: usize,
    pub(super) errors: usize,
    pub(super) interrupted: usize,
}

impl Tally {
    pub(super) fn of(records: &[Record<'_>]) -> Self {
        let mut tally = Self::default();
        for record in records {
            *match record.verdict {
                Verdict::Passed => &mut tally.passed,
                Verdict::Skipped(_) => &mut tally.skipped,
                Verdict::Failed(_) => &mut tally.failed,
                Verdict::Error(_) => &mut tally.errors,
                Verdict::Interrupted => &mut tally.interrupted,
            } += 1;
        }
        tally
    }

    pub(super) fn is_success(&self) -> bool {
        self.failed + self.errors + self.interrupted == 0
    }
}

/// A case for each path that is no folder, even if it is missing, and for each program in a folder.
pub(super) fn collect(paths: &[PathBuf]) -> Result<Vec<Case>> {
    let mut programs = Vec::new();
    for path in paths {
        if path.is_dir() {
            let found =
                programs_in(path).with_context(|| format!("cannot read {}", shown(path)))?;
            ensure!(!found.is_empty(), "there is no program in {}", shown(path));
            programs.extend(found);
        } else {
            programs.push(path.clone());
        }
    }
    let mut taken = HashSet::new();
    let case = |(index, program): (usize, PathBuf)| {
        let stem = unique_stem(&program, &mut taken);
        Case { index, name: shown(&program), program, stem }
    };
    Ok(programs.into_iter().enumerate().map(case).collect())
}

fn programs_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut programs = entries.collect::<io::Result<Vec<_>>>()?;
    // What cannot be read may be a test, so it is run, and fails with the reason.
    programs.retain(|path| is_program(path).unwrap_or(true));
    programs.sort();
    Ok(programs)
}

/// Leaves out a build folder's sources, logs and object files, but not a damaged program.
fn is_program(path: &Path) -> io::Result<bool> {
    const TYPE: usize = 16;
    const RELOCATABLE: u8 = 1;
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Ok(false);
    }
    let mut start = Vec::new();
    File::open(path)?.take(TYPE as u64 + 1).read_to_end(&mut start)?;
    let is_linked = start.starts_with(b"\x7fELF") && start.get(TYPE) != Some(&RELOCATABLE);
    Ok(is_linked || metadata.permissions().mode() & 0o111 != 0)
}

fn unique_stem(program: &Path, taken: &mut HashSet<String>) -> String {
    let name = program.file_name().unwrap_or_default().to_string_lossy();
    let mut base = name.replace(|it: char| !it.is_alphanumeric() && !"-_.+".contains(it), "_");
    base.truncate(base.floor_char_boundary(LONGEST_STEM));
    let (mut stem, mut number) = (base.clone(), 1);
    while !taken.insert(stem.clone()) {
        number += 1;
        stem = format!("{base}-{number}");
    }
    stem
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_gives_its_linked_and_executable_files_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        fs::write(path("elf"), b"\x7fELF\x02").unwrap();
        fs::write(path("elf.o"), b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x01\0").unwrap();
        fs::write(path("elf.log"), b"ok").unwrap();
        fs::write(path("damaged"), b"").unwrap();
        fs::set_permissions(path("damaged"), fs::Permissions::from_mode(0o755)).unwrap();
        fs::create_dir(path("objects")).unwrap();
        assert_eq!(programs_in(folder.path()).unwrap(), [path("damaged"), path("elf")]);
        assert!(collect(&[path("objects")]).is_err());
    }

    #[test]
    fn programs_of_one_name_get_files_of_their_own() {
        let paths = ["a/test", "b/test", "test-2", "a b\n"].map(PathBuf::from);
        let stems: Vec<_> = collect(&paths).unwrap().into_iter().map(|case| case.stem).collect();
        assert_eq!(stems, ["test", "test-2", "test-2-2", "a_b_"]);
    }
}
