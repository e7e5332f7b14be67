//! Tells gdb which program and libraries it debugs, where they are loaded, and what is in them.

use std::os::unix::ffi::OsStrExt;

use anyhow::Result;
use gdbstub::common::Pid;
use gdbstub::target::TargetResult;
use gdbstub::target::ext::exec_file::ExecFile;
use gdbstub::target::ext::host_io::{
    HostIo, HostIoClose, HostIoCloseOps, HostIoErrno, HostIoError, HostIoFstat, HostIoFstatOps,
    HostIoOpen, HostIoOpenFlags, HostIoOpenMode, HostIoOpenOps, HostIoPread, HostIoPreadOps,
    HostIoResult, HostIoStat,
};
use gdbstub::target::ext::libraries::Libraries;
use gdbstub::target::ext::section_offsets::{Offsets, SectionOffsets};

use super::machine::Machine;
use super::target::fill;
use crate::loaded::{Headers, Module};
use crate::text::markup;

/// Copies what fits of `bytes`, from `offset` on.
fn fill_from(buffer: &mut [u8], bytes: &[u8], offset: u64, length: usize) -> usize {
    let rest = usize::try_from(offset).ok().and_then(|offset| bytes.get(offset..));
    fill(buffer, rest.unwrap_or_default()).min(length)
}

impl ExecFile for Machine<'_> {
    fn get_exec_file(
        &self,
        _: Option<Pid>,
        offset: u64,
        length: usize,
        buffer: &mut [u8],
    ) -> TargetResult<usize, Self> {
        Ok(fill_from(buffer, self.choice.program().path.as_os_str().as_bytes(), offset, length))
    }
}

impl SectionOffsets for Machine<'_> {
    fn get_section_offsets(&mut self) -> Result<Offsets<u64>> {
        let bias = self.choice.program().bias;
        self.told_bias = bias;
        Ok(Offsets::Sections { text: bias, data: bias, bss: None })
    }
}

/// For a gdb that does not know the guest's system, and so cannot read the linker's list itself.
impl Libraries for Machine<'_> {
    fn get_libraries(
        &self,
        offset: u64,
        length: usize,
        buffer: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let element = |library: &Module| {
            let start =
                Headers::parse(library.bytes)?.first_segment()?.0.wrapping_add(library.bias);
            let name = markup(library.path.to_str()?);
            Some(format!(r#"<library name="{name}"><segment address="{start:#x}"/></library>"#))
        };
        let elements: String = self.choice.libraries.iter().filter_map(element).collect();
        let list = format!(r#"<library-list version="1.0">{elements}</library-list>"#);
        Ok(fill_from(buffer, list.as_bytes(), offset, length))
    }
}

/// Only the files that are loaded can be opened, and only to be read.
impl HostIo for Machine<'_> {
    fn support_open(&mut self) -> Option<HostIoOpenOps<'_, Self>> {
        Some(self)
    }

    fn support_close(&mut self) -> Option<HostIoCloseOps<'_, Self>> {
        Some(self)
    }

    fn support_pread(&mut self) -> Option<HostIoPreadOps<'_, Self>> {
        Some(self)
    }

    fn support_fstat(&mut self) -> Option<HostIoFstatOps<'_, Self>> {
        Some(self)
    }
}

impl Machine<'_> {
    fn opened(&self, descriptor: u32) -> HostIoResult<&'static [u8], Self> {
        self.opened.get(descriptor as usize).copied().ok_or(HostIoError::Errno(HostIoErrno::EBADF))
    }
}

/// A file has the same descriptor each time, so closing one has nothing to free.
impl HostIoOpen for Machine<'_> {
    fn open(
        &mut self,
        path: &[u8],
        flags: HostIoOpenFlags,
        _: HostIoOpenMode,
    ) -> HostIoResult<u32, Self> {
        if !flags.is_empty() {
            return Err(HostIoError::Errno(HostIoErrno::EROFS));
        }
        let path = std::path::Path::new(std::ffi::OsStr::from_bytes(path));
        let module = self.choice.modules().find(|module| module.path == path);
        let bytes = module.ok_or(HostIoError::Errno(HostIoErrno::ENOENT))?.bytes;
        let known = self.opened.iter().position(|&known| std::ptr::eq(known, bytes));
        let descriptor = known.unwrap_or_else(|| {
            self.opened.push(bytes);
            self.opened.len() - 1
        });
        descriptor.try_into().map_err(|_| HostIoError::Errno(HostIoErrno::EMFILE))
    }
}

impl HostIoClose for Machine<'_> {
    fn close(&mut self, descriptor: u32) -> HostIoResult<(), Self> {
        self.opened(descriptor).map(drop)
    }
}

impl HostIoPread for Machine<'_> {
    fn pread(
        &mut self,
        descriptor: u32,
        count: usize,
        offset: u64,
        buffer: &mut [u8],
    ) -> HostIoResult<usize, Self> {
        Ok(fill_from(buffer, self.opened(descriptor)?, offset, count))
    }
}

impl HostIoFstat for Machine<'_> {
    fn fstat(&mut self, descriptor: u32) -> HostIoResult<HostIoStat, Self> {
        let size = self.opened(descriptor)?.len() as u64;
        Ok(HostIoStat {
            st_dev: 0,
            st_ino: descriptor,
            st_mode: HostIoOpenMode::S_IFREG | HostIoOpenMode::S_IRUSR,
            st_nlink: 1,
            st_uid: 0,
            st_gid: 0,
            st_rdev: 0,
            st_size: size,
            st_blksize: 512,
            st_blocks: size.div_ceil(512),
            st_atime: 0,
            st_mtime: 0,
            st_ctime: 0,
        })
    }
}
