//! The file behind `machvm dump` and `--dump`.

use std::io::{self, IsTerminal};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use machvm_abi::inspect::{Detail, Scope};
use machvm_vmm::dump::{Destination, Dump};

use crate::files;

/// What a dump holds.
pub(crate) const EVERYTHING: Detail =
    Detail { names: Scope::All, regions: Scope::All, contexts: Scope::All };

pub(crate) struct DumpFile {
    destination: Destination,
    /// The path as the user gave it.
    pub(crate) name: String,
}

impl DumpFile {
    /// Call this before the sandbox closes, after which a dump can be written but not checked.
    pub(crate) fn check(path: &Path) -> Result<DumpFile> {
        let name = files::name(path);
        let destination = if files::is_standard(path) {
            ensure!(!io::stdout().is_terminal(), "a dump is binary; redirect standard output");
            files::take_standard_output().map(Destination::Stream)
        } else {
            Destination::check(path)
        };
        Ok(DumpFile { destination: destination.with_context(|| cannot_write(&name))?, name })
    }

    pub(crate) fn write(self, dump: &Dump) -> Result<()> {
        self.destination.write(dump).with_context(|| cannot_write(&self.name))
    }
}

fn cannot_write(name: &str) -> String {
    format!("cannot write the dump {name}")
}
