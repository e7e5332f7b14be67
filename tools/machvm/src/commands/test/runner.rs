//! One program under `machvm run`: its process, its verdict, and the files that a failure leaves.
//!
//! A marker can fail a program that exits with 0, so every run writes a dump, to a scratch folder.
//! That dump also tells a program's own `exit(124)` from a timeout.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use machvm_vmm::dump::Dump;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tempfile::TempDir;

use super::Arguments;
use super::capture::Capture;
use super::case::{Case, Record, Verdict};
use crate::signals;
use crate::text::shown;

/// How long past its timeout `machvm run` may take to explain and to dump, before it is killed.
const GRACE: Duration = Duration::from_secs(60);
/// How soon a worker notices a signal.
const GLANCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// The first of each sort of marker that fails a program.
struct Markers<'a> {
    forbidden: Option<&'a String>,
    missing: Option<&'a String>,
}

/// Time that leaves out Ctrl-Z, if it is read at every glance.
struct Stopwatch {
    total: Duration,
    last: Instant,
}

impl Stopwatch {
    fn start() -> Self {
        Self { total: Duration::ZERO, last: Instant::now() }
    }

    fn read(&mut self) -> Duration {
        const LONGEST_LAP: Duration = Duration::from_millis(500);
        self.total += std::mem::replace(&mut self.last, Instant::now()).elapsed().min(LONGEST_LAP);
        self.total
    }
}

pub(super) struct Runner<'a> {
    arguments: &'a Arguments,
    machvm: PathBuf,
    scratch: TempDir,
    interruption: Arc<OnceLock<u8>>,
}

impl<'a> Runner<'a> {
    /// Call this before any other thread starts.
    pub(super) fn new(arguments: &'a Arguments) -> Result<Self> {
        let interruption = Arc::new(OnceLock::new());
        let place = Arc::clone(&interruption);
        signals::on_first(&[libc::SIGINT, libc::SIGTERM], move |signal| {
            _ = place.set(signals::status(signal));
        })?;
        Ok(Self {
            arguments,
            machvm: std::env::current_exe().context("cannot find machvm's own file")?,
            scratch: TempDir::with_prefix("machvm-test-")
                .context("cannot make a scratch folder")?,
            interruption,
        })
    }

    /// The exit status for the signal that interrupted the run, if one did.
    pub(super) fn interruption(&self) -> Option<u8> {
        self.interruption.get().copied()
    }

    pub(super) fn run<'c>(&self, case: &'c Case) -> Record<'c> {
        let Arguments { success_marker, failure_marker, hurd, .. } = self.arguments;
        let dump = self.scratch.path().join(case.index.to_string());
        let markers = || success_marker.iter().chain(failure_marker);
        // On the Hurd, standard error is the program's too.
        let second = if *hurd { Capture::watching(markers()) } else { Capture::default() };
        let mut streams = [Capture::watching(markers()), second];
        let mut clock = Stopwatch::start();
        let execute = || self.execute(case, &dump, &mut streams, &mut clock);
        let status = self.interruption().is_none().then(execute);
        let time = clock.read();

        let saw = |marker: &&String| streams[0].saw(marker) || (*hurd && streams[1].saw(marker));
        let printed = Markers {
            forbidden: failure_marker.iter().find(saw),
            missing: success_marker.iter().find(|marker| !saw(marker)),
        };
        let [console, diagnostics] = streams.map(Capture::into_bytes);
        let end = File::open(&dump).ok().and_then(|file| Dump::read(BufReader::new(file)).ok());
        let verdict = match status.filter(|_| self.interruption().is_none()) {
            None => Verdict::Interrupted,
            Some(Err(error)) => Verdict::Error(format!("{error:#}")),
            Some(Ok(status)) => self.judge(status, &printed, &diagnostics, end.as_ref()),
        };
        let lost_a_child =
            end.iter().flat_map(|it| &it.annotations.casualties).any(|it| it.is_child);
        let notes = Vec::new();
        let mut record = Record { case, verdict, time, console, diagnostics, lost_a_child, notes };
        self.keep_files(&mut record, &dump);
        _ = fs::remove_file(dump);
        record
    }

    fn execute(
        &self,
        case: &Case,
        dump: &Path,
        into: &mut [Capture<'_>; 2],
        clock: &mut Stopwatch,
    ) -> Result<ExitStatus> {
        let mut command = Command::new(&self.machvm);
        command.args(self.arguments.words(case, dump));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().context("cannot start machvm")?;
        let drained = self.drain(&mut child, into, clock);
        if drained.is_err() {
            _ = child.kill();
        }
        let status = child.wait()?;
        drained.map(|()| status)
    }

    /// Reads the child's output and diagnostics to their ends.
    fn drain(
        &self,
        child: &mut Child,
        into: &mut [Capture<'_>; 2],
        clock: &mut Stopwatch,
    ) -> Result<()> {
        let timeout = self.arguments.timeout;
        let pipes =
            [child.stdout.take().map(OwnedFd::from), child.stderr.take().map(OwnedFd::from)];
        let mut open: Vec<_> = pipes.into_iter().flatten().map(File::from).zip(into).collect();
        let mut buffer = vec![0; 64 << 10];
        while !open.is_empty() {
            ensure!(self.interruption().is_none(), "interrupted");
            let in_time = clock.read() < timeout.saturating_add(GRACE) || timeout.is_zero();
            ensure!(in_time, "the VM did not end at its timeout, and was killed");
            let mut watched: Vec<_> =
                open.iter().map(|(pipe, _)| PollFd::new(pipe, PollFlags::IN)).collect();
            _ = poll(&mut watched, Some(&GLANCE));
            // The last, so that a flood of output cannot hold up diagnostics.
            if let Some(ready) = watched.iter().rposition(|pipe| !pipe.revents().is_empty()) {
                let (pipe, capture) = &mut open[ready];
                match pipe.read(&mut buffer)? {
                    0 => drop(open.remove(ready)),
                    length => capture.push(&buffer[..length]),
                }
            }
        }
        Ok(())
    }

    fn judge(
        &self,
        status: ExitStatus,
        markers: &Markers,
        diagnostics: &[u8],
        end: Option<&Dump>,
    ) -> Verdict {
        let Arguments { skip_status, fail_on_child_fault, .. } = self.arguments;
        if let Some(marker) = markers.forbidden {
            return Verdict::Failed(format!("printed {marker:?}"));
        }
        // What follows from a server's crash, such as a deadlock, would say less.
        let mut casualties = end.iter().flat_map(|end| &end.annotations.casualties);
        if let Some(casualty) = casualties.find(|it| !it.is_child || *fail_on_child_fault) {
            return Verdict::Failed(casualty.description.clone());
        }
        let ending = end.and_then(|end| end.ending.as_ref());
        match (ending.filter(|ending| status.code() == Some(ending.status.into())), markers.missing)
        {
            (_, Some(marker)) if status.success() => {
                Verdict::Failed(format!("did not print {marker:?}"))
            }
            _ if status.success() => Verdict::Passed,
            (Some(ending), _) if ending.cause == "exit" && skip_status.contains(&ending.status) => {
                Verdict::Skipped(ending.status)
            }
            (Some(ending), _) => Verdict::Failed(ending.description.clone()),
            (None, _) => {
                let said = String::from_utf8_lossy(diagnostics);
                let reason = said.lines().find_map(|line| line.strip_prefix("machvm: "));
                let command = self.arguments.subcommand();
                Verdict::Error(
                    reason.map_or(format!("`machvm {command}` ended with {status}"), From::from),
                )
            }
        }
    }

    /// Saves the dump and the output of a failure, and removes those of the same case's last one.
    fn keep_files(&self, record: &mut Record<'_>, dump: &Path) {
        let folder = &self.arguments.dumps;
        let [kept_dump, kept_log] = record.case.kept_files(folder);
        if record.verdict == Verdict::Interrupted {
            return;
        }
        _ = fs::remove_file(&kept_dump);
        _ = fs::remove_file(&kept_log);
        if !record.verdict.is_failure() {
            return;
        }
        let mut keep = |what: &str, path: &Path, write: &dyn Fn() -> io::Result<()>| {
            record.notes.push(match fs::create_dir_all(folder).and_then(|()| write()) {
                Ok(()) => format!("{what}: {}", shown(path)),
                Err(error) => format!("cannot write {}: {error}", shown(path)),
            });
        };
        if dump.exists() {
            keep("dump", &kept_dump, &|| fs::copy(dump, &kept_dump).map(drop));
        }
        let log = [&record.console[..], &record.diagnostics].concat();
        keep("output", &kept_log, &|| fs::write(&kept_log, &log));
    }
}
