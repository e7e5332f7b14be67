//! Tells gdb which program and libraries it debugs, where they are loaded, and what is in them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use gdbstub::common::Pid;
use gdbstub::target::ext::auxv::Auxv;
use gdbstub::target::ext::exec_file::ExecFile;
use gdbstub::target::ext::host_io::{
    HostIo, HostIoClose, HostIoCloseOps, HostIoErrno, HostIoError, HostIoFstat, HostIoFstatOps,
    HostIoOpen, HostIoOpenFlags, HostIoOpenMode, HostIoOpenOps, HostIoPread, HostIoPreadOps,
    HostIoResult, HostIoStat,
};
use gdbstub::target::{TargetError, TargetResult};

use super::machine::Machine;
use super::target::fill;
use crate::loaded::{Headers, Module};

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

/// From this gdb learns where a position-independent program is, and finds the linker's list.
impl Auxv for Machine<'_> {
    fn get_auxv(&self, offset: u64, length: usize, buffer: &mut [u8]) -> TargetResult<usize, Self> {
        let Module { bytes, bias, .. } = *self.choice.program();
        let headers = Headers::parse(bytes).ok_or(TargetError::NonFatal)?;
        let (table, count) = headers.table();
        let entries = [
            [libc::AT_ENTRY, headers.entry.wrapping_add(bias)],
            [libc::AT_PHDR, table.wrapping_add(bias)],
            [libc::AT_PHNUM, count],
            [libc::AT_PHENT, size_of::<libc::Elf64_Phdr>() as u64],
            [libc::AT_NULL, 0],
        ];
        let vector = Vec::from_iter(entries.as_flattened().iter().flat_map(|it| it.to_le_bytes()));
        Ok(fill_from(buffer, &vector, offset, length))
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
        let path = Path::new(OsStr::from_bytes(path));
        self.list_libraries().map_err(HostIoError::Fatal)?;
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
        let file = self.opened(descriptor)?;
        let length = fill_from(buffer, file, offset, count);
        // A gdb that was built without the Hurd's ABI cannot read a thread's registers for a file
        // that names it. Every gdb knows the system that is numbered zero, and the layouts agree.
        let tag = Headers::parse(file).and_then(|headers| headers.system_tag(file));
        let place = tag.and_then(|tag| usize::try_from(tag.checked_sub(offset)?).ok());
        if let Some(byte) = place.and_then(|place| buffer[..length].get_mut(place)) {
            *byte = 0;
        }
        Ok(length)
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
