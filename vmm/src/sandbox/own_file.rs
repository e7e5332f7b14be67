//! The few files that a confined process may still remove, create or rename.
//!
//! A filter sees a path only as an address. So these paths are copied to read-only memory below
//! all else, and the filter allows just those addresses, and no change to a mapping down there.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Mutex, OnceLock};

use rustix::mm::{MapFlags, MprotectFlags, ProtFlags, mmap_anonymous, mprotect};

use crate::vm::lock;

/// The paths of every [`OwnFile`] there is.
static DECLARED: Mutex<Vec<Paths<CString>>> = Mutex::new(Vec::new());
static PINNED: OnceLock<Pinned> = OnceLock::new();

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Paths<T> {
    pub(super) file: T,
    /// What the file may replace. Only a file that has this may be created.
    pub(super) destination: Option<T>,
}

pub(super) struct Pinned {
    pub(super) files: Vec<Paths<&'static CStr>>,
    /// Where the memory that holds them ends.
    pub(super) end: u64,
}

/// A path that stays usable in the sandbox, if this was made before that closed.
#[derive(Debug)]
pub struct OwnFile(Paths<CString>);

impl OwnFile {
    /// A file that may be removed.
    pub fn new(path: &Path) -> io::Result<Self> {
        Self::declare(path, None)
    }

    /// A file that may also be created, and renamed to `destination`.
    pub fn replacing(path: &Path, destination: &Path) -> io::Result<Self> {
        Self::declare(path, Some(destination))
    }

    fn declare(file: &Path, destination: Option<&Path>) -> io::Result<Self> {
        let text = |path: &Path| CString::new(path.as_os_str().as_bytes());
        let paths = Paths { file: text(file)?, destination: destination.map(text).transpose()? };
        lock(&DECLARED).push(paths.clone());
        Ok(Self(paths))
    }

    /// At the addresses that the filter knows, once there is one. The standard library would pass
    /// the kernel a copy.
    fn paths(&self) -> Paths<&CStr> {
        let own = Paths { file: &*self.0.file, destination: self.0.destination.as_deref() };
        let mut pinned = pinned().into_iter().flat_map(|pinned| &pinned.files);
        pinned.find(|paths| **paths == own).cloned().unwrap_or(own)
    }

    pub fn remove(&self) -> io::Result<()> {
        // SAFETY: the path is a C string.
        checked(unsafe { libc::unlink(self.paths().file.as_ptr()) }).map(drop)
    }

    /// Fails if the file exists. Only its owner can read it.
    pub fn create(&self) -> io::Result<File> {
        let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL | libc::O_CLOEXEC;
        let path = self.paths().file.as_ptr();
        // SAFETY: the path is a C string, and nothing else owns a new descriptor.
        unsafe { Ok(File::from_raw_fd(checked(libc::openat(libc::AT_FDCWD, path, flags, 0o600))?)) }
    }

    /// Renames the file to its destination.
    pub fn put_in_place(&self) -> io::Result<()> {
        let Paths { file, destination } = self.paths();
        let destination = destination.ok_or(io::ErrorKind::InvalidInput)?;
        // SAFETY: both paths are C strings.
        checked(unsafe { libc::rename(file.as_ptr(), destination.as_ptr()) }).map(drop)
    }
}

impl Drop for OwnFile {
    fn drop(&mut self) {
        let mut declared = lock(&DECLARED);
        if let Some(index) = declared.iter().position(|paths| *paths == self.0) {
            declared.swap_remove(index);
        }
    }
}

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

pub(super) fn pinned() -> Option<&'static Pinned> {
    PINNED.get()
}

/// Copies the declared paths to where they stay for the life of the process.
pub(super) fn pin() -> io::Result<&'static Pinned> {
    let declared = lock(&DECLARED);
    let all = declared.iter().flat_map(|paths| [Some(&paths.file), paths.destination.as_ref()]);
    let bytes: Vec<u8> = all.flatten().flat_map(|path| path.as_bytes_with_nul()).copied().collect();
    let mut rest = read_only_copy(&bytes)?;
    let end = (rest.as_ptr_range().end.addr() as u64 + 1).next_multiple_of(machvm_abi::PAGE_SIZE);
    let mut next = || {
        let path = CStr::from_bytes_until_nul(rest).expect("each path was copied with its end");
        rest = &rest[path.count_bytes() + 1..];
        path
    };
    let files = declared.iter().map(|paths| Paths {
        file: next(),
        destination: paths.destination.as_ref().map(|_| next()),
    });
    Ok(PINNED.get_or_init(|| Pinned { files: files.collect(), end }))
}

/// It lies as low as the host allows, where no allocator or thread has anything to unmap.
fn read_only_copy(bytes: &[u8]) -> io::Result<&'static [u8]> {
    let (length, access) = (bytes.len() + 1, ProtFlags::READ | ProtFlags::WRITE);
    let flags = MapFlags::PRIVATE | MapFlags::FIXED_NOREPLACE;
    let map = |bit: u32| {
        // SAFETY: this replaces no mapping.
        unsafe { mmap_anonymous(std::ptr::without_provenance_mut(1 << bit), length, access, flags) }
    };
    let start = (17..22).fold(map(16), |mapped, bit| mapped.or_else(|_| map(bit)))?;
    // SAFETY: the mapping is new and long enough, and is never unmapped or written again.
    unsafe {
        start.cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        mprotect(start, length, MprotectFlags::READ)?;
        Ok(std::slice::from_raw_parts(start.cast(), bytes.len()))
    }
}
