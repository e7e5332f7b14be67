//! What the command gets: its arguments, its environment, its directory and the shares.

use std::env;
use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use machvm_hurd::wire::{Job, System, Terminal};
use machvm_hurd::{Image, Share};
use rustix::fs::Mode;
use rustix::process::umask;

use super::Arguments;
use crate::text::shown;

const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const SHELLS: [&str; 2] = ["/bin/bash", "/bin/sh"];
/// The host's directory of one of these names would hide what the Hurd runs on.
const SYSTEM_DIRECTORIES: [&str; 13] = [
    "/",
    "/bin",
    "/dev",
    "/etc",
    "/hurd",
    "/lib",
    "/proc",
    "/sbin",
    "/servers",
    "/usr",
    "/usr/bin",
    "/usr/lib",
    "/usr/sbin",
];

/// The job, and the shares in its order. Call this before any other thread starts.
pub(super) fn describe(
    arguments: &Arguments,
    image: &Image,
    system: System,
    terminal: Option<Terminal>,
) -> Result<(Job, Vec<Share>)> {
    let first_of =
        |paths: [&'static str; 2]| if image.has(paths[0].as_bytes()) { paths[0] } else { paths[1] };
    let (shell, home) = (first_of(SHELLS), first_of(["/root", "/"]));
    let (shares, directory) = shares(arguments)?;
    let directory = directory.unwrap_or_else(|| home.into());

    let usual =
        [("PATH", PATH), ("HOME", home), ("USER", "root"), ("LOGNAME", "root"), ("SHELL", shell)];
    let mut variables: Vec<(OsString, OsString)> =
        usual.map(|(name, value)| (name.into(), value.into())).into();
    variables.push(("PWD".into(), directory.clone().into()));
    variables.extend(terminal.and(env::var_os("TERM")).map(|name| ("TERM".into(), name)));
    for (name, value) in &arguments.options.env {
        if name.is_empty() {
            bail!("an environment variable needs a name");
        }
        variables.retain(|(earlier, _)| earlier != name);
        variables.push((name.clone(), value.clone()));
    }

    let command =
        if arguments.command.is_empty() { &[shell.into()] } else { &arguments.command[..] };
    let mask = umask(Mode::empty());
    umask(mask);
    let job = Job {
        arguments: command.iter().map(|word| word.as_bytes().into()).collect(),
        environment: variables
            .iter()
            .map(|(name, value)| [name.as_bytes(), value.as_bytes()].join(&b'='))
            .collect(),
        directory: directory.into_os_string().into_vec(),
        umask: mask.bits(),
        terminal,
        shares: shares
            .iter()
            .map(|it| (OsStr::new(&it.guest).as_bytes().into(), it.read_only))
            .collect(),
        system,
        keeps_writes: arguments.write,
    };
    Ok((job, shares))
}

/// The shares, and where the current directory is in the guest if one of them has it.
fn shares(arguments: &Arguments) -> Result<(Vec<Share>, Option<PathBuf>)> {
    let mut shares = Share::arrange(arguments.share.clone());
    let current = match env::current_dir() {
        Err(_) if arguments.no_share => return Ok((shares, None)),
        current => {
            current.context("cannot share the current directory; leave it, or use --no-share")?
        }
    };
    let is_shared = |shares: &[Share]| {
        Share::find(shares, &current)
            .is_some_and(|(index, rest)| shares[index].host.join(rest) == current)
    };
    // A share that was asked for keeps its place and its mode.
    let is_covered = is_shared(&shares) || shares.iter().any(|share| share.guest == current);
    if !arguments.no_share && !is_covered {
        if SYSTEM_DIRECTORIES.iter().any(|system| current == Path::new(system)) {
            let current = shown(&current);
            _ = writeln!(
                io::stderr(),
                "machvm: not sharing {current}, which would hide the Hurd's own; --no-share silences this"
            );
        } else {
            shares.push(Share { host: current.clone(), guest: current.clone(), read_only: false });
            shares = Share::arrange(shares);
        }
    }
    let inside = |share: &Share| {
        Some(share.guest.join(current.strip_prefix(&share.host).ok()?).components().collect())
    };
    let directory = if is_shared(&shares) {
        Some(current.clone())
    } else {
        shares.iter().rev().find_map(inside)
    };
    Ok((shares, directory))
}
