//! `cargo xtask test`: runs every test of the workspace, each where it can run.
//!
//! Everything is built on the host, because compiling in the emulator is far too slow. That goes
//! for the guest programs too: the test [`PREPARE`] needs no KVM and leaves them in a cache that
//! the emulator sees. No test is left out for want of a KVM.

use std::env;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};

use crate::machine::{Kvm, Machine, Options, Selection};
use crate::pool;
use crate::workspace::{Executable, Kind, MACHVM, Workspace, stdout_of};

/// The test target of the `machvm` package that must pass on each KVM.
const END_TO_END: &str = "vm";
/// The test in [`END_TO_END`] that builds every guest program that the tests use.
const PREPARE: &str = "prepare_programs";
/// The package any of whose tests may open `/dev/kvm`.
const VMM: &str = "machvm-vmm";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    machine: Options,
    /// Run only the end-to-end tests, which are the ones that --kvm is for
    #[arg(long)]
    end_to_end: bool,
    /// Run only the tests whose names contain one of these
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
}

/// What a test executable asks of the machine, in the order in which they run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Nothing,
    /// Any KVM will do. These may run compilers and debuggers, so they get the fastest.
    AnyKvm,
    EachKvm,
}

impl Need {
    fn of(tests: &Executable) -> Self {
        match (tests.package.as_str(), tests.kind) {
            (MACHVM, Kind::IntegrationTests) if tests.name == END_TO_END => Self::EachKvm,
            (MACHVM, Kind::IntegrationTests) | (VMM, _) => Self::AnyKvm,
            _ => Self::Nothing,
        }
    }

    fn runs_on(self, kvm: Kvm, selection: &Selection) -> bool {
        match self {
            Self::Nothing => kvm == Kvm::Host,
            Self::AnyKvm => kvm == selection.fastest,
            Self::EachKvm => selection.chosen.contains(&kvm),
        }
    }
}

pub(crate) fn run(workspace: &Workspace, arguments: &Arguments) -> Result<ExitCode> {
    let selection = Selection::probe(&arguments.machine)?;
    let targets: &[_] = if arguments.end_to_end { &["--test", END_TO_END] } else { &[] };
    let mut executables =
        workspace.build(&[&["test", "--workspace", "--no-run"], targets].concat())?;
    executables.retain(|executable| executable.kind != Kind::Program);
    executables.sort_by_key(|tests| (Need::of(tests), tests.package.clone(), tests.name.clone()));

    let mut failures = Vec::new();
    for kvm in [Kvm::Host, Kvm::SVM, Kvm::VTX] {
        let here: Vec<_> =
            executables.iter().filter(|tests| Need::of(tests).runs_on(kvm, &selection)).collect();
        let mut failed = if kvm == Kvm::Host {
            run_on_host(workspace, &here, &arguments.filters)?
        } else if here.is_empty() {
            continue;
        } else {
            prepare_programs(workspace, &executables)?;
            run_on_emulators(workspace, &selection, kvm, &here, &arguments.filters)?
        };
        failed.sort();
        failed.dedup();
        failures.extend(failed.iter().map(|label| format!("{label} on {kvm}")));
    }
    let mut doctests = doctest_command(workspace, selection.fastest)?;
    if !arguments.end_to_end && Machine::Host.run(doctests.arg("--").args(&arguments.filters))? != 0
    {
        failures.push(format!("the doctests on {}", selection.fastest));
    }

    for failure in &failures {
        eprintln!("xtask: FAILED: {failure}");
    }
    Ok(u8::from(!failures.is_empty()).into())
}

/// Returns the labels of those that failed.
fn run_on_host(
    workspace: &Workspace,
    executables: &[&Executable],
    filters: &[String],
) -> Result<Vec<String>> {
    let mut failed = Vec::new();
    for tests in executables {
        eprintln!("xtask: running {} on {}", label(tests), Kvm::Host);
        if Machine::Host.run(test_command(workspace, tests).args(filters))? != 0 {
            failed.push(label(tests));
        }
    }
    Ok(failed)
}

/// Returns a label for each batch of tests that failed.
fn run_on_emulators(
    workspace: &Workspace,
    selection: &Selection,
    kvm: Kvm,
    executables: &[&Executable],
    filters: &[String],
) -> Result<Vec<String>> {
    let mut batches = Vec::new();
    for tests in executables {
        let command = || test_command(workspace, tests);
        let list = stdout_of(command().args(["--list", "--skip", PREPARE]).args(filters))?;
        let names: Vec<_> = list.lines().filter_map(|line| line.strip_suffix(": test")).collect();
        eprintln!("xtask: running {} of {} on {kvm}", names.len(), label(tests));
        for batch in pool::batches(&names, pool::size(kvm)) {
            let mut command = command();
            command.arg("--exact").args(batch);
            batches.push((command, label(tests)));
        }
    }
    let outcomes =
        pool::share_out(workspace, selection, kvm, batches, |machine, (mut command, label)| {
            Ok((machine.run(&mut command)? != 0).then_some(label))
        })?;
    Ok(outcomes.into_iter().flatten().collect())
}

fn label(tests: &Executable) -> String {
    let Executable { package, name, .. } = tests;
    match tests.kind {
        Kind::IntegrationTests => format!("the `{name}` tests of {package}"),
        _ => format!("the unit tests of {package}"),
    }
}

/// Starts a test executable in the directory, and with the variables, that Cargo would give it.
fn test_command(workspace: &Workspace, tests: &Executable) -> Command {
    let mut command = Command::new(&tests.path);
    command
        .current_dir(&tests.package_directory)
        .env("CARGO_MANIFEST_DIR", &tests.package_directory)
        .env("CARGO_MANIFEST_PATH", tests.package_directory.join("Cargo.toml"))
        .env("CARGO_PKG_NAME", &tests.package);
    if env::var_os("CARGO_TARGET_DIR").is_some() {
        command.env("CARGO_TARGET_DIR", &workspace.target);
    }
    command
}

fn prepare_programs(workspace: &Workspace, executables: &[Executable]) -> Result<()> {
    let tests = executables
        .iter()
        .find(|tests| Need::of(tests) == Need::EachKvm)
        .with_context(|| format!("the package {MACHVM} has no test target `{END_TO_END}`"))?;
    let listed = stdout_of(test_command(workspace, tests).args(["--list", PREPARE]))?;
    ensure!(listed.contains(PREPARE), "{} lack `{PREPARE}`", label(tests));
    eprintln!("xtask: building the guest programs on the host");
    let status = Machine::Host.run(test_command(workspace, tests).arg(PREPARE))?;
    ensure!(status == 0, "the guest programs do not build");
    Ok(())
}

/// Rustdoc keeps no executable to run later, so a doctest reaches the emulator through a runner.
fn doctest_command(workspace: &Workspace, kvm: Kvm) -> Result<Command> {
    let mut command = workspace.cargo();
    command.args(["test", "--workspace", "--doc", "--no-fail-fast"]);
    if kvm == Kvm::SVM {
        // Our own path may be gone: building the tests can replace the xtask binary.
        let xtask = format!("/proc/{}/exe", std::process::id());
        let runner = serde_json::to_string(&[&xtask, "nested"])?;
        command.args(["--config", &format!("target.'cfg(all())'.runner={runner}")]);
    }
    Ok(command)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::emulator::Tuning;
    use crate::machine::Choice;

    fn places(package: &str, name: &str, kind: Kind, selection: &Selection) -> Vec<Kvm> {
        let need = Need::of(&Executable {
            package: package.into(),
            name: name.into(),
            kind,
            path: "tests".into(),
            package_directory: ".".into(),
        });
        [Kvm::Host, Kvm::SVM, Kvm::VTX]
            .into_iter()
            .filter(|&kvm| need.runs_on(kvm, selection))
            .collect()
    }

    #[test]
    fn only_the_vm_target_runs_on_both_kvms() {
        let both = &Selection::new(Some(Choice::Both), Tuning::default(), true).unwrap();
        assert_eq!(places("machvm", "vm", Kind::IntegrationTests, both), [Kvm::Host, Kvm::SVM]);
        assert_eq!(places("machvm", "gdb", Kind::IntegrationTests, both), [Kvm::Host]);
        assert_eq!(places("machvm-mach", "vm", Kind::IntegrationTests, both), [Kvm::Host]);
    }

    #[test]
    fn without_a_host_kvm_whatever_needs_any_moves_to_the_faster_emulator() {
        let intel = &Selection::new(Some(Choice::Intel), Tuning::default(), false).unwrap();
        assert_eq!(places("machvm", "vm", Kind::IntegrationTests, intel), [Kvm::VTX]);
        assert_eq!(places("machvm", "gdb", Kind::IntegrationTests, intel), [Kvm::SVM]);
        assert_eq!(places("machvm-vmm", "machvm_vmm", Kind::UnitTests, intel), [Kvm::SVM]);
        assert_eq!(places("machvm", "machvm", Kind::UnitTests, intel), [Kvm::Host]);
    }
}
