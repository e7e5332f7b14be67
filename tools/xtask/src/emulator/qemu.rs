//! The emulated SVM: QEMU's TCG, with the ports and the shares on virtio.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::Result;
use rustix::io::{FdFlags, fcntl_setfd};

use super::initramfs::Board;
use super::packages::{Tool, require};
use super::process::{Process, inherited_file, path_of};
use super::{Ports, Setup};

pub(crate) const QEMU: Tool = Tool { program: "qemu-system-x86_64", package: "qemu-system-x86" };

pub(super) const BOARD: Board = Board {
    name: "qemu",
    modules: &["virtio_pci", "virtio_console", "9pnet_virtio"],
    kvm: "kvm_amd",
    script: include_str!("virtio.sh"),
};

// One processor: every VM that starts patches KVM's code, which TCG with several threads has
// been known to get wrong. No SMAP: with it, a far return in ring 3 faults for ever in QEMU 7.2.
const MACHINE: &str = "-accel tcg -machine q35 -cpu max,-erms,-fsrm,-smap -m 3G -nodefaults \
    -no-user-config -display none -nic none -no-reboot -device virtio-serial-pci \
    -chardev file,id=console,path=/dev/stderr,append=on -serial chardev:console";

// The tick is periodic because QEMU 7.2 can lose an interrupt that arrives as a nested guest exits.
// It stays pending until the next one, which a one-shot timer would never send.
const TIMERS: &str = "no_timer_check tsc=reliable nohz=off highres=off";

// TCG runs a string instruction an element at a time, and clearing pages with one was half the cost
// of starting a VM. Ending one waits for grace periods.
const SPEED: &str = "clearcpuid=rep_good rcupdate.rcu_expedited=1";

pub(super) fn start(setup: &Setup<'_>) -> Result<(Process, Ports)> {
    require(&[QEMU])?;
    let initramfs = inherited_file("initramfs")?;
    BOARD.write_initramfs(&initramfs, setup, &[])?;

    let mut qemu = Process::command(QEMU.program.as_ref());
    qemu.args(MACHINE.split_whitespace())
        .args(["-append", &setup.command_line(&format!("{SPEED} {}", clock_settings()))])
        .args(["-initrd", &path_of(&initramfs)])
        .arg("-kernel")
        .arg(setup.linux.elf())
        .arg("-virtfs")
        .arg(share("mount_tag=root,readonly=on", Path::new("/")))
        .arg("-virtfs")
        .arg(share("mount_tag=scratch", &setup.scratch));
    // Once these are dropped and only QEMU holds them, its death reads as end of file.
    let mut far_ends = Vec::new();
    let ports = Ports::open(|name| {
        let (near, far) = UnixStream::pair()?;
        fcntl_setfd(&far, FdFlags::empty())?;
        qemu.args(["-chardev", &format!("socket,id={name},fd={}", far.as_raw_fd())])
            .args(["-device", &format!("virtserialport,chardev={name},name={name}")]);
        far_ends.push(far);
        Ok(File::from(OwnedFd::from(near)))
    })?;
    Ok((Process::start(qemu)?, ports))
}

/// The emulated time-stamp counter is the host's. Linux can measure its rate wrongly on a busy host,
/// and every clock and timeout inside would be off by as much.
fn clock_settings() -> String {
    match counter_kilohertz(&fs::read_to_string("/proc/cpuinfo").unwrap_or_default()) {
        Some(rate) => format!("{TIMERS} tsc_early_khz={rate:.0}"),
        None => TIMERS.into(),
    }
}

/// On x86 a BogoMIPS figure is twice the counter's rate in megahertz.
fn counter_kilohertz(cpuinfo: &str) -> Option<f64> {
    let line = cpuinfo.lines().find(|line| line.starts_with("bogomips"))?;
    Some(line.split_once(':')?.1.trim().parse::<f64>().ok()? * 500.0)
}

/// The value of a `-virtfs` option. QEMU reads a doubled comma as a literal one.
fn share(options: &str, path: &Path) -> OsString {
    let mut value =
        format!("local,{options},security_model=none,multidevs=remap,path=").into_bytes();
    for &byte in path.as_os_str().as_bytes() {
        value.push(byte);
        if byte == b',' {
            value.push(byte);
        }
    }
    OsString::from_vec(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_counters_rate_is_half_the_bogomips() {
        assert_eq!(counter_kilohertz("cpu MHz\t: 400\nbogomips\t: 5192.25\n"), Some(2_596_125.0));
        assert_eq!(counter_kilohertz("BogoMIPS\t: 50.00\n"), None);
    }

    #[test]
    fn a_comma_in_a_shared_path_does_not_start_an_option() {
        let value = share("mount_tag=scratch", Path::new("/a,b"));
        assert!(value.as_bytes().ends_with(b",path=/a,,b"));
    }
}
