//! What runs in the emulators: Debian 12's kernel, some of its modules, and BusyBox.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::initramfs::Board;
use super::modules;
use super::packages::{self, Tool};
use crate::workspace::stdout_of;

const XZ: Tool = Tool { program: "xz", package: "xz-utils" };

/// A directory with those files.
pub(super) struct Linux(PathBuf);

impl Linux {
    /// Finds them in `cache`, or puts them there, with the modules that `boards` need.
    pub(super) fn fetch(cache: &Path, boards: &[Board]) -> Result<Self> {
        packages::cached(cache.join("linux"), |staging, new| {
            packages::require(&[XZ])?;
            eprintln!("xtask: getting a kernel and BusyBox for the emulator (once)");
            let unpacked = packages::unpack(staging, wanted_packages)?;
            let new = Self(new.into());
            for board in boards {
                modules::collect(&unpacked, &board.all_modules(), &new.modules(board))?;
            }
            fs::copy(unpacked.join("bin/busybox"), new.busybox())
                .context("no BusyBox in its package")?;
            fs::rename(packages::find(&unpacked.join("boot"), "vmlinuz-")?, new.bz_image())?;

            let (image, compressed) = (fs::read(new.bz_image())?, new.elf().with_extension("xz"));
            fs::write(&compressed, payload(&image).context("the kernel is no bzImage")?)?;
            stdout_of(Command::new(XZ.program).arg("--decompress").arg(&compressed)).map(drop)
        })
        .map(Self)
    }

    /// The kernel as a boot loader takes it.
    pub(super) fn bz_image(&self) -> PathBuf {
        self.0.join("vmlinuz")
    }

    /// The kernel as QEMU can start it directly, which spares each boot seconds of decompression.
    pub(super) fn elf(&self) -> PathBuf {
        self.0.join("vmlinux")
    }

    pub(super) fn modules(&self, board: &Board) -> PathBuf {
        self.0.join(format!("modules-{}", board.name))
    }

    pub(super) fn busybox(&self) -> PathBuf {
        self.0.join("busybox")
    }
}

fn wanted_packages() -> Result<Vec<String>> {
    // The generic flavour, because the cloud one lacks 9p.
    let depends = stdout_of(Command::new("apt-cache").args(["depends", "linux-image-amd64"]))?;
    let kernel = kernel_package(&depends).context("apt knows no linux-image-amd64")?;
    Ok(vec!["busybox-static".into(), kernel.into()])
}

/// Finds the real kernel package in what `apt-cache depends` says of the metapackage.
fn kernel_package(depends: &str) -> Option<&str> {
    depends.split_whitespace().skip(1).find(|word| word.starts_with("linux-image-"))
}

/// The compressed kernel inside a bzImage, by the header of the Linux x86 boot protocol.
fn payload(image: &[u8]) -> Option<&[u8]> {
    const SETUP_SECTORS: usize = 0x1f1;
    const PAYLOAD_OFFSET: usize = 0x248;
    const PAYLOAD_LENGTH: usize = 0x24c;
    let field = |at| usize::try_from(u32::from_le_bytes(*image.get(at..)?.first_chunk()?)).ok();
    let start = (usize::from(*image.get(SETUP_SECTORS)?) + 1) * 512 + field(PAYLOAD_OFFSET)?;
    // The last four bytes are the uncompressed size, and no part of the stream.
    image.get(start..)?.get(..field(PAYLOAD_LENGTH)?.checked_sub(4)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernel_package_is_the_one_that_the_metapackage_depends_on() {
        let depends = "linux-image-amd64\n  Depends: linux-image-6.1.0-40-amd64\n";
        assert_eq!(kernel_package(depends), Some("linux-image-6.1.0-40-amd64"));
        assert_eq!(kernel_package(""), None);
    }

    #[test]
    fn the_payload_follows_the_setup_sectors_and_omits_its_size() {
        let mut image = vec![0; 1024];
        (image[0x1f1], image[0x248], image[0x24c]) = (1, 2, 6);
        image.extend(b"..xzsize..");
        assert_eq!(payload(&image), Some(&b"xz"[..]));
        assert_eq!(payload(&image[..1027]), None);
    }
}
