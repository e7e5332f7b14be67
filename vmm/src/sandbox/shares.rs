//! Landlock's part of the sandbox: which directories a process with shares can reach.

use std::ffi::{CStr, OsStr};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use landlock::{
    ABI, Access, AccessFs, CompatLevel, Compatible, PathBeneath, PathFd, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetError, make_bitflags,
};

use super::own_file::Pinned;

/// A directory that the guest is served files from.
#[derive(Debug)]
pub struct Share {
    pub directory: OwnedFd,
    pub writable: bool,
}

/// Does nothing on a kernel without Landlock.
pub(super) fn restrict_to(shares: &[Share], own: &Pinned) -> Result<(), RulesetError> {
    let read = make_bitflags!(AccessFs::{ReadFile | ReadDir});
    let write = make_bitflags!(AccessFs::{
        WriteFile | Truncate | RemoveFile | RemoveDir | Refer
            | MakeReg | MakeDir | MakeSym | MakeFifo | MakeSock
    });
    let mut ruleset = Ruleset::default();
    if shares.iter().any(|share| share.writable) {
        // Landlock's first version would forbid every move from one directory to another.
        let required = ruleset.set_compatibility(CompatLevel::SoftRequirement);
        ruleset =
            required.handle_access(AccessFs::Refer)?.set_compatibility(CompatLevel::BestEffort);
    }
    let mut ruleset = ruleset.handle_access(AccessFs::from_all(ABI::V3))?.create()?;
    for Share { directory, writable } in shares {
        let access = if *writable { read | write } else { read };
        ruleset = ruleset.add_rule(PathBeneath::new(directory, access))?;
    }
    for paths in &own.files {
        let access = match paths.destination {
            Some(_) => make_bitflags!(AccessFs::{RemoveFile | MakeReg | WriteFile}),
            None => AccessFs::RemoveFile.into(),
        };
        // Where there is no directory, there is no file to act on.
        if let Ok(directory) = PathFd::new(directory_of(paths.file)) {
            ruleset = ruleset.add_rule(PathBeneath::new(directory, access))?;
        }
    }
    ruleset.restrict_self().map(drop)
}

fn directory_of(file: &CStr) -> &Path {
    let parent = Path::new(OsStr::from_bytes(file.to_bytes())).parent();
    parent.filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
