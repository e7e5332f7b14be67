//! Debian's packages. Tools are installed. Other packages are only downloaded, and the few files
//! that we need of them are kept in a cache.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use rustix::process::geteuid;

use super::QEMU;
use crate::workspace::stdout_of;

/// A program that must be installed.
pub(crate) struct Tool {
    pub(crate) program: &'static str,
    pub(super) package: &'static str,
}

/// Installs those of `tools` that are missing if we may, or says how to.
pub(crate) fn require(tools: &[Tool]) -> Result<()> {
    static INSTALLING: Mutex<()> = Mutex::new(());
    let _turn = INSTALLING.lock();
    let path = env::var_os("PATH").unwrap_or_default();
    let missing: Vec<_> = (tools.iter())
        .filter(|tool| !env::split_paths(&path).any(|bin| bin.join(tool.program).is_file()))
        .map(|tool| tool.package)
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let names = missing.join(" ");
    ensure!(
        geteuid().is_root(),
        "the emulator needs packages: run `sudo apt-get install --no-install-recommends {names}`"
    );
    eprintln!("xtask: installing {names}");
    let mut install = vec!["install", "--yes", "--no-install-recommends"];
    install.extend(missing);
    stdout_of(apt_get().arg("update"))?;
    // It conflicts with the release's QEMU, and left to itself apt would remove it.
    if install.contains(&QEMU.package) && backported("qemu-utils") {
        eprintln!("xtask: replacing the qemu-utils from backports with the release's own");
        install.extend(["--allow-downgrades", "qemu-utils/bookworm"]);
    }
    stdout_of(apt_get().args(install)).map(drop)
}

fn backported(package: &str) -> bool {
    Command::new("dpkg-query")
        .args(["--show", "--showformat=${Version}", package])
        .output()
        .is_ok_and(|output| String::from_utf8_lossy(&output.stdout).contains("~bpo"))
}

fn apt_get() -> Command {
    let mut command = Command::new("apt-get");
    command.env("DEBIAN_FRONTEND", "noninteractive").args([
        "--quiet",
        "--option",
        "DPkg::Lock::Timeout=120",
    ]);
    command
}

/// Returns `directory`. If it is absent, `fill` first gets a directory to work in and one to fill.
/// That appears by one rename, and so is either complete or absent.
pub(super) fn cached(
    directory: PathBuf,
    fill: impl FnOnce(&Path, &Path) -> Result<()>,
) -> Result<PathBuf> {
    if directory.exists() {
        return Ok(directory);
    }
    let parent = directory.parent().context("the cache has no parent")?;
    fs::create_dir_all(parent)?;
    let turn = fs::File::open(parent)?;
    turn.lock()?;
    // Another thread or run may have got there first.
    if directory.exists() {
        return Ok(directory);
    }
    let staging = tempfile::tempdir_in(parent)?;
    let new = staging.path().join("new");
    fs::create_dir(&new)?;
    fill(staging.path(), &new)?;
    fs::rename(&new, &directory)?;
    Ok(directory)
}

/// Downloads packages into `staging` and returns the directory that they are unpacked in.
pub(super) fn unpack(staging: &Path, names: fn() -> Result<Vec<String>>) -> Result<PathBuf> {
    let download = || {
        let (names, mut download) = (names()?, apt_get());
        // Apt's own user cannot write here, which it would warn of before doing the same.
        download.args(["--option", "APT::Sandbox::User=root", "download"]).args(&names);
        stdout_of(download.current_dir(staging)).map(|_| names)
    };
    // A fresh machine has no package lists, and old ones name kernels that are gone.
    let names = download().or_else(|error| {
        if !geteuid().is_root() {
            return Err(error.context(
                "cannot download the emulator's Debian 12 packages: run `sudo apt-get update`",
            ));
        }
        stdout_of(apt_get().arg("update"))?;
        download()
    })?;
    let unpacked = staging.join("unpacked");
    for name in names {
        let package = find(staging, &format!("{name}_"))?;
        stdout_of(Command::new("dpkg-deb").arg("--extract").args([&package, &unpacked]))?;
    }
    Ok(unpacked)
}

/// The file in `directory` whose name starts with `prefix`.
pub(super) fn find(directory: &Path, prefix: &str) -> Result<PathBuf> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(prefix) {
            return Ok(entry.path());
        }
    }
    bail!("there is no {prefix}* in {}", directory.display())
}
