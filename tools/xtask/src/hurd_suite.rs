//! `cargo xtask hurd-suite`: a folder of prebuilt Hurd programs, each under a `machvm hurd` of its own.
//!
//! `machvm test --hurd` runs files of the host. This also runs those that are in the image, and on
//! any KVM.

use std::fs;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};

use crate::machine::{Options, Selection};
use crate::pool;
use crate::workspace::Workspace;

/// Where the guest sees a folder of the host.
const SHARE: &str = "/mnt";
/// What `machvm` exits with when its `--timeout` has passed.
const TIMED_OUT: u8 = 124;

#[derive(clap::Args)]
#[command(after_help = "\
Each program gets no arguments and starts in its own directory, which it may write. It passes if it
exits with 0. A failure's output is left in the target directory, under tmp/hurd-suite-KVM.")]
pub(crate) struct Arguments {
    /// The folder of programs, which is shared with the guest
    folder: PathBuf,
    /// A file that lists the programs that must pass, one on a line, relative to the folder
    list: PathBuf,
    /// The folder is not the host's, but in the image
    #[arg(long)]
    in_image: bool,
    /// The Hurd's disk image, which is not changed [default: $MACHVM_HURD]
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// How long each program may run, with the boot
    #[arg(long, default_value = "60s")]
    timeout: String,
    /// The Cargo profile that machvm is built with
    #[arg(long, value_name = "NAME", default_value = "dev")]
    profile: String,
    #[command(flatten)]
    machine: Options,
}

pub(crate) fn run(workspace: &Workspace, arguments: &Arguments) -> Result<ExitCode> {
    let list = fs::read_to_string(&arguments.list)
        .with_context(|| format!("cannot read {}", arguments.list.display()))?;
    let programs = listed(&list)?;
    let selection = Selection::probe(&arguments.machine)?;
    let machvm = workspace.build_machvm(&arguments.profile)?;

    let mut all_passed = true;
    for &kvm in &selection.chosen {
        // The one place where what an emulator writes stays.
        let logs = workspace.target.join(format!("tmp/hurd-suite-{}", kvm.name()));
        if logs.exists() {
            fs::remove_dir_all(&logs)?;
        }
        let jobs = programs.clone();
        let passes = pool::share_out(workspace, &selection, kvm, jobs, |machine, program| {
            let (status, output) = machine.output(&mut arguments.command(&machvm, program)?)?;
            report(program, status, &output, &logs)?;
            Ok(status == 0)
        })?;
        let passed = passes.iter().filter(|&&passed| passed).count();
        println!("{passed} of {} passed on {kvm}", programs.len());
        all_passed &= passed == programs.len();
    }
    Ok(u8::from(!all_passed).into())
}

impl Arguments {
    fn command(&self, machvm: &Path, program: &Path) -> Result<Command> {
        let mut command = Command::new(machvm);
        command.args(["hurd", "--no-share", "--timeout", &self.timeout]);
        if let Some(image) = &self.image {
            command.arg("--image").arg(image);
        }
        let folder = if self.in_image {
            &self.folder
        } else {
            let mut share = path::absolute(&self.folder)?.into_os_string();
            share.push(format!(":{SHARE}"));
            command.arg("--share").arg(share);
            Path::new(SHARE)
        };
        command.args(["/bin/sh", "-c", r#"cd "${0%/*}" && exec "$0""#]);
        command.arg(Path::new("/").join(folder).join(program));
        Ok(command)
    }
}

/// The programs of a list, in which `#` starts a comment.
fn listed(list: &str) -> Result<Vec<&Path>> {
    let lines = list.lines().map(|line| line.split_once('#').map_or(line, |(name, _)| name).trim());
    let programs: Vec<_> = lines.filter(|line| !line.is_empty()).map(Path::new).collect();
    ensure!(!programs.is_empty(), "the list names no program");
    for program in &programs {
        let leaves = program.is_absolute() || program.iter().any(|part| part == "..");
        ensure!(!leaves, "{} is not in the folder", program.display());
    }
    Ok(programs)
}

fn report(program: &Path, status: u8, output: &[u8], logs: &Path) -> Result<()> {
    if status == 0 {
        println!("ok    {}", program.display());
        return Ok(());
    }
    let log = logs.join(program).with_added_extension("log");
    fs::create_dir_all(log.parent().unwrap_or(logs))?;
    fs::write(&log, output)?;
    let reason = if status == TIMED_OUT { "timed out".into() } else { format!("status {status}") };
    println!("FAIL  {}: {reason}; see {}", program.display(), log.display());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_may_have_comments_and_blank_lines() {
        let programs = listed("# all\r\nio/a \r\n\n  b c # slow\n").unwrap();
        assert_eq!(programs, ["io/a", "b c"].map(Path::new));
    }

    #[test]
    fn a_list_must_name_programs_and_stay_in_the_folder() {
        for list in ["", "# none\n", "a\n/bin/true", "io/../../a"] {
            assert!(listed(list).is_err(), "{list:?}");
        }
    }
}
