//! The emulator's first file system: BusyBox, the kernel modules and our scripts.

use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use cpio::NewcBuilder;

use super::{Setup, script};

const EXECUTABLE_FILE: u32 = 0o100_755;

/// What Linux needs on one emulator and not on the other.
pub(super) struct Board {
    pub(super) name: &'static str,
    /// The drivers that reach the host.
    pub(super) modules: &'static [&'static str],
    pub(super) kvm: &'static str,
    /// Defines the functions with which `init.sh` reaches the host.
    pub(super) script: &'static str,
}

impl Board {
    pub(super) fn all_modules(&self) -> Vec<&'static str> {
        [self.modules, &["9p", "overlay", self.kvm]].concat()
    }

    /// Writes the archive, uncompressed because the emulator would be slow to unpack it.
    /// `variables` are for the board's script.
    pub(super) fn write_initramfs(
        &self,
        image: &File,
        setup: &Setup<'_>,
        variables: &[(&str, &str)],
    ) -> Result<()> {
        let add = |name: &str, contents: &[u8]| -> Result<()> {
            let mut entry = NewcBuilder::new(name)
                .mode(EXECUTABLE_FILE)
                .write(image, contents.len().try_into()?);
            entry.write_all(contents)?;
            entry.finish()?;
            Ok(())
        };
        add("init", include_bytes!("init.sh"))?;
        add("job", include_bytes!("job.sh"))?;
        add("board", self.script.as_bytes())?;
        let parameters = setup.tuning.parameters.join(" ");
        let variables = [variables, &[("kvm", self.kvm), ("parameters", &parameters)]].concat();
        add("settings", &script::settings(&setup.scratch, &variables))?;
        add("busybox", &fs::read(setup.linux.busybox())?)?;
        for module in fs::read_dir(setup.linux.modules(self))? {
            let module = module?;
            add(&module.file_name().to_string_lossy(), &fs::read(module.path())?)?;
        }
        cpio::newc::trailer(image)?;
        Ok(())
    }
}
