//! `machvm test`: many programs, each in a VM of its own, and a verdict on each.
//!
//! Every program runs under a `machvm run` process, so it has that command's sandbox and
//! explanations, and no failure of one VM can cost the others their results.

mod capture;
mod case;
mod command;
mod junit;
mod report;
mod runner;

use std::ffi::OsString;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clap::builder::{NonEmptyStringValueParser, OsStringValueParser, TypedValueParser};

use self::case::{Case, Record, Tally};
use self::report::Report;
use self::runner::Runner;
use crate::files::Files;
use crate::quantity;

/// After this long without a result, the report names the programs that are still running.
const REMINDER: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = "\
A program passes if `machvm run` would exit with status 0, no --with program fails, and it prints
every success marker and no failure marker. The exit status is 1 if any fails, and otherwise 0.

GNU Mach's own tests:
  machvm test --success-marker gnumach-test-success-and-reboot \\
      --failure-marker gnumach-test-failure tests/module-* -- '${host-port}' '${device-port}'")]
pub(crate) struct Arguments {
    /// Programs, or folders whose ELF and executable files are programs
    #[arg(value_name = "PROGRAM", required = true)]
    programs: Vec<PathBuf>,
    /// Arguments for every program
    #[arg(value_name = "ARG", last = true)]
    arguments: Vec<OsString>,
    /// How many VMs run at once [default: the number of processors]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// How long each program may run; 0 is for ever
    #[arg(short, long, value_name = "TIME", default_value = "60s")]
    #[arg(value_parser = quantity::duration)]
    timeout: Duration,
    /// Text that a program must print to pass; repeatable
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    success_marker: Vec<String>,
    /// Text that fails a program if it prints it; repeatable
    #[arg(long, value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    failure_marker: Vec<String>,
    /// The exit status by which a program says that it was skipped, such as 77; repeatable
    #[arg(long, value_name = "STATUS", value_parser = clap::value_parser!(u8).range(1..))]
    skip_status: Vec<u8>,
    /// Fail a program if a task that it created dies of an exception
    #[arg(long, conflicts_with = "hurd")]
    fail_on_child_fault: bool,
    /// Show all that each program printed, even if it passed
    #[arg(short = 'v', long, visible_alias = "verbose")]
    show_output: bool,
    /// Write the results here as JUnit XML; - is standard output
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Where each failure leaves a dump and its output; made when needed
    #[arg(long, value_name = "FOLDER", default_value = "machvm-failures")]
    dumps: PathBuf,
    /// Each guest's memory, such as 64M or 1G [default: as for `run`]
    #[arg(short, long, value_name = "SIZE", value_parser = quantity::size)]
    memory: Option<u64>,
    /// Set a variable in each guest's environment; repeatable
    #[arg(short, long, value_name = "NAME=VALUE")]
    #[arg(value_parser = OsStringValueParser::new().try_map(super::run::variable))]
    env: Vec<(OsString, OsString)>,
    /// Leave out the three servers
    #[arg(long)]
    bare: bool,
    /// Start another program beside each test, such as the server under test; repeatable
    #[arg(long, value_name = "PROGRAM")]
    with: Vec<PathBuf>,
    /// Start each test only once this name is checked in with the name server; repeatable
    #[arg(long, value_name = "NAME", requires = "with", conflicts_with = "bare")]
    wait_for: Vec<OsString>,
    /// Run each program as `machvm hurd` does
    #[arg(long, conflicts_with_all = ["bare", "with"])]
    hurd: bool,
    /// The Hurd's disk image [default: $MACHVM_HURD]
    #[arg(long, value_name = "FILE", requires = "hurd")]
    image: Option<PathBuf>,
    /// Share a directory with the Hurd, beside the current one; repeatable
    #[arg(long, value_name = "DIR[:GUEST][:ro]", requires = "hurd")]
    share: Vec<OsString>,
}

enum Progress<'a> {
    Started(&'a Case),
    Finished(Record<'a>),
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    let cases = case::collect(&arguments.programs)?;
    let mut files = Files::reading(arguments.inputs(&cases));
    let kept = cases.iter().flat_map(|case| case.kept_files(&arguments.dumps));
    kept.chain(arguments.junit.clone()).try_for_each(|path| files.will_write(&path))?;
    // Made now, so that a bad path costs no run, and old results never pass for new ones.
    let junit = arguments.junit.as_deref().map(junit::create).transpose()?;
    let runner = Runner::new(&arguments)?;
    let jobs = arguments.jobs.or(thread::available_parallelism().ok()).map_or(1, usize::from);

    let start = Instant::now();
    let mut report = Report::new(cases.len(), arguments.show_output);
    let mut records = run_all(&runner, &cases, jobs, &mut report)?;
    records.sort_by_key(|record| record.case.index);
    let time = start.elapsed();

    report.summary(&records, time);
    if let Some(mut file) = junit {
        file.write_all(junit::document(&records, time).as_bytes())
            .context("cannot write the JUnit report")?;
    }
    let failed = !Tally::of(&records).is_success();
    Ok(runner.interruption().unwrap_or(failed.into()).into())
}

/// Runs the cases on `jobs` threads, and returns a record of each in the order that they ended.
fn run_all<'a>(
    runner: &Runner<'_>,
    cases: &'a [Case],
    jobs: usize,
    report: &mut Report,
) -> Result<Vec<Record<'a>>> {
    let waiting = Mutex::new(cases.iter());
    let next = || waiting.lock().ok()?.next();
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        for sender in vec![sender; jobs.min(cases.len())] {
            let work = move || {
                while let Some(case) = next() {
                    _ = sender.send(Progress::Started(case));
                    _ = sender.send(Progress::Finished(runner.run(case)));
                }
            };
            thread::Builder::new().spawn_scoped(scope, work).context("cannot start a thread")?;
        }
        let (mut running, mut records) = (Vec::new(), Vec::new());
        loop {
            match receiver.recv_timeout(REMINDER) {
                Ok(Progress::Started(case)) => running.push(case),
                Ok(Progress::Finished(record)) => {
                    running.retain(|case| case.index != record.case.index);
                    report.result(&record);
                    records.push(record);
                }
                Err(RecvTimeoutError::Timeout) => report.still_running(&running),
                Err(RecvTimeoutError::Disconnected) => return Ok(records),
            }
        }
    })
}
