//! What a Hurd adds to a run: its files, its terminal, and what its end means.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use machvm_hurd::wire::{End, Job};
use machvm_hurd::{Console, Files, Progress, Share};
use machvm_vmm::{Outcome, sandbox};

use super::terminal::Window;
use crate::commands::run::{FAILED, Workload};
use crate::loaded::FileSystem;
use crate::streams::Diagnostics;
use crate::terminal::Mode;
use crate::text::{escape, shown};

pub(super) struct Hurd {
    pub(super) progress: Arc<Progress>,
    /// The boot messages that have not been shown.
    pub(super) console: Console,
    /// If the command has a terminal.
    pub(super) window: Option<Window>,
    pub(super) tree: Arc<Tree>,
    pub(super) shares: Vec<Share>,
}

/// The guest's files, as the command sees them.
pub(super) struct Tree {
    files: Files,
    directory: PathBuf,
    command: OsString,
    /// The command names a file that the host has. The sandbox does not let this be asked later.
    is_on_the_host: bool,
}

impl Tree {
    pub(super) fn new(files: Files, job: &Job) -> Arc<Tree> {
        let command = OsStr::from_bytes(job.arguments.first().map_or(&[], Vec::as_slice));
        Arc::new(Tree {
            files,
            directory: OsStr::from_bytes(&job.directory).into(),
            command: command.into(),
            is_on_the_host: Path::new(command).is_file(),
        })
    }
}

impl FileSystem for Tree {
    fn read(&self, path: &Path) -> Option<Vec<u8>> {
        self.files.read(path)
    }

    fn message_ids(&self) -> Vec<Vec<u8>> {
        self.files.message_ids()
    }

    fn directory(&self) -> PathBuf {
        self.directory.clone()
    }

    fn command(&self) -> OsString {
        self.command.clone()
    }
}

impl Hurd {
    fn show_console(&self, diagnostics: &mut Diagnostics) {
        let console = self.console.contents();
        for line in console.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty()) {
            _ = writeln!(diagnostics, "{}", escape(line));
        }
    }

    fn complaint(&self, end: &End) -> Option<String> {
        match end {
            End::Exited(_) | End::Killed(_) => None,
            End::NotFound => Some(self.not_found()),
            End::NotRun(why) => Some(format!(
                "cannot run {}: {}",
                shown(&self.tree.command),
                escape(why.as_bytes())
            )),
            End::Failed(why) => Some(escape(why.as_bytes())),
        }
    }

    fn not_found(&self) -> String {
        let (command, has_slash) =
            (shown(&self.tree.command), self.tree.command.as_bytes().contains(&b'/'));
        match (has_slash, self.tree.is_on_the_host) {
            _ if command.is_empty() => "the command's name is empty".into(),
            (true, true) => {
                format!("{command} is not in the image or a share; add its directory with --share")
            }
            (true, false) => format!("{command} does not exist; check the path, or build it first"),
            (false, true) => {
                format!("{command} is not in the Hurd's PATH; write ./{command} for the one here")
            }
            (false, false) => format!("{command} is not in the Hurd's PATH"),
        }
    }
}

impl Workload for Hurd {
    fn terminal(&self) -> Mode {
        if self.window.is_some() { Mode::Transparent } else { Mode::Unchanged }
    }

    fn file_system(&self) -> Option<Arc<dyn FileSystem>> {
        Some(self.tree.clone())
    }

    fn shares(&self) -> Vec<sandbox::Share> {
        let open = |share: &Share| {
            Some(sandbox::Share { directory: share.open().ok()?, writable: !share.read_only })
        };
        self.shares.iter().filter_map(open).collect()
    }

    fn on_resize(&mut self) -> Box<dyn Fn() + Send> {
        let window = self.window.clone();
        Box::new(move || window.iter().for_each(Window::report))
    }

    fn conclude(
        &mut self,
        outcome: Result<Outcome>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Outcome> {
        let (has_booted, end) = (self.progress.has_booted(), self.progress.end());
        let (complaint, status) = match (outcome.as_ref(), end) {
            (Ok(Outcome::Exited(_)), Some(end)) => match self.complaint(end) {
                Some(complaint) => (complaint, end.status()),
                None => return outcome,
            },
            (Ok(Outcome::Stopped | Outcome::OutputClosed), _) => return outcome,
            (Ok(Outcome::TimedOut), _) if has_booted => return outcome,
            (Ok(Outcome::TimedOut) | Err(_), _) => {
                self.show_console(diagnostics);
                return outcome;
            }
            // Any other status would pass for the command's.
            _ if has_booted => ("the Hurd went down before the command ended".into(), FAILED),
            _ => ("the Hurd went down while it booted".into(), FAILED),
        };
        if status == FAILED {
            self.show_console(diagnostics);
        }
        _ = writeln!(diagnostics, "machvm: {complaint}");
        Ok(Outcome::Exited(status.into()))
    }
}
