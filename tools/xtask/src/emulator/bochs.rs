//! The emulated VT-x: Bochs, which checks VM entries as Intel's manual says.
//!
//! It has no virtio and cannot load a kernel, so Linux boots from a CD and reaches us over the
//! [`network`](super::network). Its clock counts instructions, and races ahead when it is idle.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::initramfs::Board;
use super::network::Listener;
use super::packages::{self, Tool};
use super::process::{Process, inherited_file, path_of};
use super::{Ports, Setup};
use crate::workspace::stdout_of;

pub(super) const BOARD: Board = Board {
    name: "bochs",
    modules: &["e1000", "9pnet_fd"],
    kvm: "kvm_intel",
    script: include_str!("network.sh"),
};

const XORRISO: Tool = Tool { program: "xorriso", package: "xorriso" };
const BUILD_TOOLS: [Tool; 2] =
    [Tool { program: "g++", package: "g++" }, Tool { program: "make", package: "make" }];

/// The firmware and the boot loader: a package, and the file that we keep of it.
const FIRMWARE: [(&str, &str); 4] = [
    ("bochsbios", "usr/share/bochs/BIOS-bochs-latest"),
    ("vgabios", "usr/share/vgabios/vgabios.bin"),
    ("isolinux", "usr/lib/ISOLINUX/isolinux.bin"),
    ("syslinux-common", "usr/lib/syslinux/modules/bios/ldlinux.c32"),
];

/// Thousands of instructions in an emulated second. More would make a guest that spins until a
/// timeout dearer, and fewer would leave the tests less work before theirs.
const KILOHERTZ: u32 = 200_000;

/// The fixed lines of its configuration. It can have no more memory than this.
const MACHINE: [&str; 12] = [
    "display_library: nogui",
    "romimage: file=BIOS-bochs-latest, options=fastboot",
    "vgaromimage: file=vgabios.bin",
    "memory: guest=2048, host=2048",
    "clock: sync=none, time0=utc",
    "boot: cdrom",
    "com1: enabled=1, mode=file, dev=/dev/stderr",
    "e1000: enabled=1, mac=52:54:00:12:34:56, ethmod=slirp",
    "speaker: enabled=0",
    "info: action=ignore",
    "error: action=ignore",
    "panic: action=fatal",
];

pub(super) fn start(setup: &Setup<'_>) -> Result<(Process, Ports)> {
    packages::require(&[XORRISO])?;
    let directory = build(&setup.cache)?;
    let listener = Listener::bind()?;
    let cd = make_cd(setup, &directory, &listener)?;

    let mut bochs = Process::command(&directory.join("bochs"));
    bochs.current_dir(&directory).args(["-q", "-f", "/dev/null"]).args(MACHINE).args([
        format!("cpu: model=corei7_skylake_x, ips={KILOHERTZ}000, reset_on_triple_fault=0"),
        format!("ata0-master: type=cdrom, path={}, status=inserted", path_of(&cd)),
    ]);
    let mut process = Process::start(bochs)?;
    let ports = listener.serve(&mut process, &setup.scratch)?;
    Ok((process, ports))
}

/// The directory with Bochs and the [`FIRMWARE`].
fn build(cache: &Path) -> Result<PathBuf> {
    packages::cached(cache.join("bochs"), |staging, new| {
        packages::require(&BUILD_TOOLS)?;
        eprintln!("xtask: building Bochs (once)");
        let unpacked =
            packages::unpack(staging, || Ok(FIRMWARE.map(|(package, _)| package.into()).into()))?;
        stdout_of(Command::new("sh").args(["-c", include_str!("bochs.sh")]).current_dir(staging))?;
        let firmware = FIRMWARE.map(|(_, file)| unpacked.join(file));
        stdout_of(Command::new("cp").arg(staging.join("bochs")).args(firmware).arg(new)).map(drop)
    })
}

fn make_cd(setup: &Setup<'_>, loader: &Path, listener: &Listener) -> Result<File> {
    let contents = tempfile::tempdir()?;
    let path = |name| contents.path().join(name);
    let (port, secret) = (listener.port()?.to_string(), listener.secret());
    let variables = [("port", &port[..]), ("secret", secret)];
    BOARD.write_initramfs(&File::create(path("initrd"))?, setup, &variables)?;
    fs::copy(setup.linux.bz_image(), path("linux"))?;
    for file in ["isolinux.bin", "ldlinux.c32"] {
        fs::copy(loader.join(file), path(file))?;
    }
    // Skylake claims gigahertz that the counter does not run at, which would slow Linux's clock.
    let words = setup.command_line(&format!("tsc_early_khz={KILOHERTZ}"));
    fs::write(path("isolinux.cfg"), format!("default linux initrd=initrd {words}\n"))?;

    let cd = inherited_file("cd")?;
    let mut xorriso = Command::new(XORRISO.program);
    xorriso.args(["-report_about", "SORRY", "-as", "mkisofs", "-b", "isolinux.bin"]);
    xorriso.args(["-no-emul-boot", "-boot-load-size", "4", "-boot-info-table"]);
    // It prints its version even so.
    let made = xorriso.arg(contents.path()).stdout(cd.try_clone()?).output()?;
    anyhow::ensure!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    Ok(cd)
}
