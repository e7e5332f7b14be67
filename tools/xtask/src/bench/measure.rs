//! One sample of each kind of figure. Times are in nanoseconds and sizes in bytes.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::console::{DONE, Guest};
use super::guests::{Guests, ROOMY};
use super::hurd::{self, Shell};
use super::rows::{Figure, Kernel, OPERATIONS, RPC, SWITCHED};
use crate::workspace::{MACHVM, stdout_of};

/// What a guest gets, after its last line, to finish going idle.
const SETTLING: Duration = Duration::from_millis(300);

/// An idle Hurd still has timers, so one second would say little.
const HURD_IDLE_SECONDS: u32 = 5;

/// One round, in which a guest that yields several figures runs once.
pub(super) struct Bench<'a> {
    guests: &'a Guests,
    /// A bit for each operation that is wanted.
    operations: u32,
    /// By what they run.
    booted: BTreeMap<String, Guest>,
    gnumach_second: Option<f64>,
}

impl<'a> Bench<'a> {
    pub(super) fn new(guests: &'a Guests, figures: &BTreeSet<Figure>) -> Self {
        let operations = figures.iter().fold(0, |bits, figure| match figure {
            Figure::Operation(index, _) => bits | 1 << index,
            _ => bits,
        });
        Self { guests, operations, booted: BTreeMap::new(), gnumach_second: None }
    }

    pub(super) fn sample(&mut self, figure: Figure) -> Result<f64> {
        let guests = self.guests;
        let line = || guests.program("bench/line", None);
        let idle = |tasks| guests.program("bench/idle", Some(("COUNT", tasks)));
        let resting = || Guest::until_done(&mut guests.machvm_run(&[], &idle(0)?)?);
        let operations = |bits| guests.program("conformance/bench", Some(("ROWS", bits)));
        let scale = |kind, count| {
            guests.machvm_run(&[ROOMY], &guests.program("bench/scale", Some((kind, count)))?)
        };
        match figure {
            Figure::EmptyVm => time(guests.command("empty_vm")?),
            Figure::Launch(Kernel::Machvm) => time(guests.machvm_run(&[], &line()?)?),
            Figure::Launch(kernel) => {
                let mut guest = Guest::start(&mut guests.boot(kernel, &line()?)?)?;
                Ok(nanoseconds(guest.wait_for(DONE)? - guest.started))
            }
            Figure::LaunchWith(size) => time(guests.machvm_run(&["--memory", size], &line()?)?),
            Figure::Resident(kernel) => {
                // The peak that `wait4` gives would include this process's own, from before `exec`.
                let guest = Guest::until_done(&mut guests.boot(kernel, &idle(0)?)?)?;
                peak_resident(&guest.process())
            }
            Figure::IdleWakeUps => idle_rate(&resting()?, 1, |thread| {
                let switches = |kind| number_after(&thread.join("status"), kind);
                Ok(switches("voluntary_ctxt_switches:")? + switches("nonvoluntary_ctxt_switches:")?)
            }),
            Figure::IdleProcessor => idle_rate(&resting()?, 1, processor_time),
            Figure::GnuMachSecond => Ok(self.second(Kernel::GnuMach)? * 1e9),
            Figure::BareSwitch => printed_number(guests.command("bare_switch")?),
            Figure::Switched(index) => {
                let program = operations((1 << SWITCHED) - 1)?;
                self.reading(guests.machvm_run(&["--no-polling"], &program)?, OPERATIONS[index])
            }
            Figure::HostArithmetic => {
                printed_number(Command::new(guests.host_program("bench/host_arithmetic")?))
            }
            Figure::TaskArithmetic => {
                let program = guests.program("bench/arithmetic", None)?;
                Guest::until_done(&mut guests.machvm_run(&[], &program)?)?.reading("time")
            }
            Figure::Operation(index, kernel) => {
                let command = guests.boot(kernel, &operations(self.operations)?)?;
                Ok(self.reading(command, OPERATIONS[index])? * self.second(kernel)?)
            }
            Figure::TracedRpc => {
                let mut command = guests.machvm_run(&["--trace"], &operations(1 << RPC)?)?;
                command.stderr(Stdio::null());
                self.reading(command, OPERATIONS[RPC])
            }
            Figure::TaskTime(count) => self.reading(scale("TASKS", count)?, "time"),
            Figure::TaskBytes(count) => self.reading(scale("TASKS", count)?, "bytes"),
            Figure::NameTime(count) => self.reading(scale("NAMES", count)?, "time"),
            Figure::Ps(count) => {
                let name = format!("tasks-{count}");
                let mut command = guests.machvm_run(&[ROOMY, "--name", &name], &idle(count)?)?;
                self.once(name.clone(), || Guest::until_done(&mut command))?;
                let mut ps = guests.command(MACHVM)?;
                ps.args(["ps", &name, "--json"]);
                time(ps)
            }
            Figure::HurdTrue => time(hurd::nothing(guests)?),
            Figure::HurdBoot(kernel) => {
                Shell::boot(guests, kernel).map(|shell| nanoseconds(shell.prompted - shell.began))
            }
            Figure::HurdResident => peak_until_exit(hurd::nothing(guests)?),
            Figure::HurdIdle => {
                let shell = Shell::boot(guests, Kernel::Machvm)?;
                idle_rate(&shell.guest, HURD_IDLE_SECONDS, processor_time)
            }
            Figure::Workload(what, kernel) => self.hurd_reading(kernel, "workloads", what),
            Figure::HurdScale(objects, count) => {
                self.hurd_reading(Kernel::Machvm, "scale", &format!("{count} {objects}"))
            }
        }
    }

    /// The guest that `boot` gives, which stays up until the round ends.
    fn once(&mut self, key: String, boot: impl FnOnce() -> Result<Guest>) -> Result<&mut Guest> {
        Ok(match self.booted.entry(key) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(boot()?),
        })
    }

    fn reading(&mut self, mut command: Command, what: &str) -> Result<f64> {
        self.once(format!("{command:?}"), || Guest::until_done(&mut command))?.end().reading(what)
    }

    fn hurd_reading(&mut self, kernel: Kernel, program: &str, what: &str) -> Result<f64> {
        let guests = self.guests;
        let boot = || Shell::boot(guests, kernel)?.run(program);
        let reading = self.once(format!("{program} on {kernel:?}"), boot)?.end().reading(what)?;
        Ok(reading * self.second(kernel)?)
    }

    /// How many seconds one of the guest's takes. Some GNU Machs' clocks run at twice the speed.
    fn second(&mut self, kernel: Kernel) -> Result<f64> {
        if kernel == Kernel::Machvm {
            return Ok(1.0);
        }
        if let Some(second) = self.gnumach_second {
            return Ok(second);
        }
        let program = self.guests.program("bench/clock", None)?;
        let mut guest = Guest::start(&mut self.guests.boot(kernel, &program)?)?;
        let began = guest.wait_for("= began")?;
        let second = (guest.wait_for(DONE)? - began).as_secs_f64();
        self.gnumach_second = Some(second);
        Ok(second)
    }
}

fn nanoseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e9
}

fn peak_resident(process: &Path) -> Result<f64> {
    Ok(number_after(&process.join("status"), "VmHWM:")? * 1024.0)
}

/// The peak as last seen before the process ends, looking each millisecond.
fn peak_until_exit(mut command: Command) -> Result<f64> {
    let mut child = command.spawn()?;
    let (process, mut peak) = (format!("/proc/{}", child.id()), None);
    while let Ok(now) = peak_resident(process.as_ref()) {
        peak = Some(now);
        thread::sleep(Duration::from_millis(1));
    }
    ensure!(child.wait()?.success(), "{command:?} failed");
    peak.context("it ended too soon")
}

/// The time of a whole process.
fn time(mut command: Command) -> Result<f64> {
    command.stdout(Stdio::null());
    let start = Instant::now();
    let status = command.status()?;
    let time = nanoseconds(start.elapsed());
    ensure!(status.success(), "{} failed ({status})", command.get_program().display());
    Ok(time)
}

fn printed_number(mut command: Command) -> Result<f64> {
    Ok(stdout_of(&mut command)?.trim().parse()?)
}

/// How much a counter, summed over the threads of an idle guest's process, grows in a second.
fn idle_rate(guest: &Guest, seconds: u32, counter: fn(&Path) -> Result<f64>) -> Result<f64> {
    let total = || -> Result<f64> {
        fs::read_dir(guest.process().join("task"))?.map(|thread| counter(&thread?.path())).sum()
    };
    thread::sleep(SETTLING);
    let before = total()?;
    thread::sleep(Duration::from_secs(seconds.into()));
    // A process that has exited is quiet too, but has no memory.
    number_after(&guest.process().join("status"), "VmRSS:").context("the idle guest ended")?;
    Ok((total()? - before) / f64::from(seconds))
}

fn processor_time(thread: &Path) -> Result<f64> {
    number_after(&thread.join("schedstat"), "")
}

/// The first number on the first line of `file` that starts with `label`.
fn number_after(file: &Path, label: &str) -> Result<f64> {
    let text = fs::read_to_string(file).with_context(|| file.display().to_string())?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label));
    let number = rest.and_then(|rest| rest.split_whitespace().next()?.parse().ok());
    number.with_context(|| format!("{} has no {label}", file.display()))
}
