//! A file of the host as a disk of the guest.
//!
//! The guest reaches the bytes that the file had when it was opened, and no others. A write goes
//! straight to the host's kernel, so one that the guest saw succeed outlasts this process.

mod format;
mod overlay;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use machvm_abi::boot;

use self::overlay::Overlay;
use crate::error::{Error, Result, shown};

const SECTOR: u64 = 512;

/// What becomes of the guest's writes to a [`Disk`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskMode {
    /// They go to the file, which no other VM may use meanwhile.
    ReadWrite,
    /// They are refused.
    ReadOnly,
    /// The guest reads them back, and they are forgotten at its end.
    Discard,
}

/// A raw disk image or a block device, locked until its VM ends.
#[derive(Debug)]
pub struct Disk {
    path: PathBuf,
    file: File,
    size: u64,
    writes: Writes,
    ramdisk: bool,
}

#[derive(Debug)]
enum Writes {
    Refused,
    Discarded(Overlay),
    Kept(Durability),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Durability {
    Synced,
    Unsynced,
    /// A sync failed. Linux says so once and drops the data, so a later sync proves nothing.
    Lost,
}

impl Disk {
    /// Opens, checks and locks an image.
    pub fn open(path: impl AsRef<Path>, mode: DiskMode) -> Result<Self> {
        let (path, writable) = (path.as_ref(), mode == DiskMode::ReadWrite);
        // A pipe would block the open, and a mounted block device is busy for an exclusive one.
        let flags = libc::O_NONBLOCK | if writable { libc::O_EXCL } else { 0 };
        let file = File::options().read(true).write(writable).custom_flags(flags).open(path);
        Self::new(path, file, mode, false)
    }

    /// A boot script's module as a disk. It may hold anything: the Hurd can unpack one itself.
    pub(crate) fn ramdisk(path: &Path, file: File) -> Result<Self> {
        Self::new(path, Ok(file), DiskMode::Discard, true)
    }

    fn new(path: &Path, file: io::Result<File>, mode: DiskMode, ramdisk: bool) -> Result<Self> {
        let refused = |why: &str| Error::invalid(format_args!("the disk {} {why}", shown(path)));
        let writable = mode == DiskMode::ReadWrite;
        let unusable = |error: io::Error| refused(&explain(&error, writable));

        let mut file = file.map_err(unusable)?;
        let kind = file.metadata().map_err(unusable)?.file_type();
        if !kind.is_file() && !kind.is_block_device() {
            return Err(refused(NOT_A_FILE));
        }
        let size = file.seek(SeekFrom::End(0)).map_err(unusable)?;
        if size == 0 {
            return Err(refused("is empty; give it a size, for instance with `truncate -s 64M`"));
        }
        if !ramdisk {
            let mut start = Vec::new();
            file.rewind().map_err(unusable)?;
            (&file).take(SECTOR).read_to_end(&mut start).map_err(unusable)?;
            if let Some(why) = format::objection(&start) {
                return Err(refused(&why));
            }
            if size < SECTOR {
                return Err(refused("has less than one sector; enlarge it with `truncate -s`"));
            }
        }
        match lock(&file, if writable { libc::F_WRLCK } else { libc::F_RDLCK }) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                return Err(refused(if writable { IN_USE } else { BEING_WRITTEN }));
            }
            // Where a file system has no locks, a reader can still do no harm.
            Err(error) if writable => {
                return Err(refused(&format!("cannot be locked: {error}; {DO_NOT_WRITE}")));
            }
            _ => {}
        }
        let writes = match mode {
            DiskMode::ReadWrite => Writes::Kept(Durability::Synced),
            DiskMode::ReadOnly => Writes::Refused,
            DiskMode::Discard => Writes::Discarded(Overlay::new(size).map_err(|error| {
                refused(&format!("needs a temporary file: {error}; set TMPDIR to a directory"))
            })?),
        };
        Ok(Self { path: path.into(), file, size, writes, ramdisk })
    }

    pub(crate) fn path(&self) -> &PathBuf {
        &self.path
    }

    pub(crate) fn planned(&self) -> boot::Disk {
        let read_only = matches!(self.writes, Writes::Refused);
        boot::Disk { size: self.size, read_only, ramdisk: self.ramdisk }
    }

    /// Whether the guest may read, or write, `length` bytes at `offset`. Ask before each transfer.
    pub(crate) fn allows(&self, offset: u64, length: u64, write: bool) -> bool {
        offset.checked_add(length).is_some_and(|end| end <= self.size)
            && !(write && matches!(self.writes, Writes::Refused))
    }

    pub(crate) fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        match &self.writes {
            Writes::Discarded(overlay) => overlay.read(&self.file, offset, into),
            _ => self.file.read_exact_at(into, offset),
        }
    }

    pub(crate) fn write(&mut self, offset: u64, from: &[u8]) -> io::Result<()> {
        match &mut self.writes {
            Writes::Refused => Err(io::ErrorKind::ReadOnlyFilesystem.into()),
            Writes::Discarded(overlay) => overlay.write(&self.file, offset, from),
            Writes::Kept(durability) => {
                if *durability == Durability::Synced {
                    *durability = Durability::Unsynced;
                }
                self.file.write_all_at(from, offset)
            }
        }
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        match &mut self.writes {
            Writes::Kept(Durability::Lost) => Err(io::Error::other("an earlier sync failed")),
            Writes::Kept(durability @ Durability::Unsynced) => {
                let synced = self.file.sync_data();
                *durability = if synced.is_ok() { Durability::Synced } else { Durability::Lost };
                synced
            }
            _ => Ok(()),
        }
    }

    /// Syncs the file, and lets another VM have it.
    pub(crate) fn close(mut self) -> Result<()> {
        let synced = self.flush();
        // A child that is between fork and exec would hold the lock past our close.
        _ = lock(&self.file, libc::F_UNLCK);
        synced.map_err(|error| Error::failed(self.complaint("sync", &error)))
    }

    /// What to tell the user when `action` has failed.
    pub(crate) fn complaint(&self, action: &str, error: &io::Error) -> String {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull, UnexpectedEof};
        let remedy = match (error.kind(), &self.writes) {
            (StorageFull | QuotaExceeded, Writes::Discarded(overlay)) => format!(
                "; its discarded writes have filled {}: make room there, or set TMPDIR",
                shown(overlay.directory())
            ),
            (StorageFull | QuotaExceeded, _) => "; the host's disk is full: make room".into(),
            (FileTooLarge, _) => "; raise `ulimit -f`".into(),
            (UnexpectedEof, _) => "; the file has shrunk since the VM started".into(),
            _ => String::new(),
        };
        format!("cannot {action} the disk {}: {error}{remedy}", shown(&self.path))
    }
}

const NOT_A_FILE: &str = "is not a file or a block device; give a raw disk image";
const IN_USE: &str =
    "is in use; stop the VM that has it (see `machvm list`), or give this one a copy";
const BEING_WRITTEN: &str =
    "is in use by a VM that writes it; stop that (see `machvm list`), or give this one a copy";
const DO_NOT_WRITE: &str = "use it read-only, or discard its writes";

fn explain(error: &io::Error, writable: bool) -> String {
    use io::ErrorKind::*;
    match error.kind() {
        NotFound | NotADirectory => "does not exist; check the path".into(),
        IsADirectory => NOT_A_FILE.into(),
        ResourceBusy => "is mounted or in use; unmount it first".into(),
        PermissionDenied | ReadOnlyFilesystem if writable => {
            format!("cannot be written: {error}; make it writable, {DO_NOT_WRITE}")
        }
        _ => format!("cannot be read: {error}"),
    }
}

/// Locks all of `file` without waiting. The lock belongs to the open file and not to the process,
/// so it keeps two VMs of one process apart too. It is the kind that QEMU takes.
fn lock(file: &File, kind: libc::c_int) -> io::Result<()> {
    let l_type = kind.try_into().map_err(io::Error::other)?;
    let whole = libc::flock { l_type, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    // SAFETY: the call only reads `whole`.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &whole) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
