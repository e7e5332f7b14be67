//! The user's private directory of running VMs, and the claim on a name in it.
//!
//! A VM owns its name for as long as it holds the lock on `NAME.lock`, and only the holder may
//! make or remove `NAME.sock`. The kernel drops the lock however the process ends, so whatever a
//! killed VM left behind is taken over by the next claim.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::PathBuf;
use std::time::Duration;
use std::{env, thread};

use crate::error::{Error, ErrorKind, Result, printable, shown};
use crate::sandbox::OwnFile;

const NAME_LIMIT: usize = 64;

/// The directory, which has been checked to be the user's alone.
#[derive(Clone, Debug)]
pub(crate) struct Directory(PathBuf);

/// A name, until this is dropped.
#[derive(Debug)]
pub(crate) struct Claim {
    pub(crate) directory: Directory,
    pub(crate) name: String,
    /// The socket, then the lock.
    files: [OwnFile; 2],
    _lock: File,
}

pub(crate) fn user() -> u32 {
    rustix::process::geteuid().as_raw()
}

fn fits_a_name(character: char) -> bool {
    character.is_alphanumeric() || "._-+@:=,".contains(character)
}

/// Whether a VM may have this name.
pub fn check_name(name: &str) -> Result<()> {
    let fits = (1..=NAME_LIMIT).contains(&name.len()) && name.chars().all(fits_a_name);
    if fits && !name.starts_with(['.', '-']) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "`{}` cannot name a VM; use up to {NAME_LIMIT} letters, digits, dots, hyphens and \
         underscores, starting with a letter or digit",
        printable(name)
    )))
}

impl Directory {
    /// Opens the directory, making it if need be.
    pub(crate) fn open() -> Result<Self> {
        let path = match env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from) {
            Some(base) if base.is_absolute() => base.join("machvm"),
            _ => env::temp_dir().join(format!("machvm-{}", user())),
        };
        let unusable = |why: &dyn std::fmt::Display| {
            Error::failed(format!(
                "cannot keep control sockets in {}: {why}; set XDG_RUNTIME_DIR to a directory of \
                 your own",
                shown(&path)
            ))
        };
        match DirBuilder::new().mode(0o700).create(&path) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                return Err(unusable(&error));
            }
            _ => {}
        }
        let found = fs::symlink_metadata(&path).map_err(|error| unusable(&error))?;
        if !found.is_dir() {
            Err(unusable(&"it is not a directory"))
        } else if found.uid() != user() {
            Err(unusable(&"it belongs to another user"))
        } else if found.mode() & 0o077 != 0 {
            Err(unusable(&"other users have access to it"))
        } else {
            Ok(Self(path))
        }
    }

    pub(crate) fn file(&self, name: &str, extension: &str) -> PathBuf {
        self.0.join(format!("{name}.{extension}"))
    }

    /// A socket's address holds only some hundred bytes, so a longer path goes by a descriptor.
    fn with_address<T>(
        &self,
        name: &str,
        action: impl FnOnce(&SocketAddr) -> io::Result<T>,
    ) -> io::Result<T> {
        if let Ok(address) = SocketAddr::from_pathname(self.file(name, "sock")) {
            return action(&address);
        }
        let directory = File::open(&self.0)?;
        let descriptor = directory.as_raw_fd();
        action(&SocketAddr::from_pathname(format!("/proc/self/fd/{descriptor}/{name}.sock"))?)
    }

    pub(crate) fn connect(&self, name: &str) -> io::Result<UnixStream> {
        self.with_address(name, UnixStream::connect_addr)
    }

    /// The names of the running VMs, in order. What killed ones left behind is removed.
    pub(crate) fn running(&self) -> Result<Vec<String>> {
        let entries =
            fs::read_dir(&self.0).map_err(|error| Error::failed(error).at(shown(&self.0)))?;
        let mut names: Vec<String> = entries
            .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
            .filter_map(|file| file.strip_suffix(".lock").map(str::to_owned))
            .filter(|name| {
                let alive = self.connect(name).is_ok();
                if !alive {
                    self.sweep(name);
                }
                alive
            })
            .collect();
        names.sort();
        Ok(names)
    }

    /// Removes the files of a VM that has gone. Returns whether it has.
    pub(crate) fn sweep(&self, name: &str) -> bool {
        !matches!(self.try_claim(name), Ok(None))
    }

    /// `None` if someone holds the name.
    fn try_claim(&self, name: &str) -> io::Result<Option<Claim>> {
        let path = self.file(name, "lock");
        loop {
            let lock = File::options().append(true).create(true).mode(0o600).open(&path)?;
            match lock.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => return Err(error),
            }
            // The last holder may have removed the file between our opening and our locking it.
            let inode = lock.metadata()?.ino();
            if fs::metadata(&path).is_ok_and(|now| now.ino() == inode) {
                let files = [OwnFile::new(&self.file(name, "sock"))?, OwnFile::new(&path)?];
                let (directory, name) = (self.clone(), name.into());
                return Ok(Some(Claim { directory, name, files, _lock: lock }));
            }
        }
    }

    pub(crate) fn claim(&self, name: &str) -> Result<Claim> {
        // A holder that does not listen is sweeping, starting or ending: in a moment we know which.
        for _ in 0..100 {
            match self.try_claim(name).map_err(|error| self.cannot_claim(name, &error))? {
                Some(claim) => return Ok(claim),
                None if self.connect(name).is_ok() => break,
                None => thread::sleep(Duration::from_millis(10)),
            }
        }
        Err(Error::new(
            ErrorKind::NameTaken,
            format!("the name {name} is taken; choose another, or run `machvm stop {name}`"),
        ))
    }

    /// Claims a name made of the program's and the process id.
    pub(crate) fn claim_unique(&self, program: &[u8]) -> Result<Claim> {
        let stem: String = (program.iter().map(|&byte| char::from(byte)))
            .filter(|&character| character.is_ascii() && fits_a_name(character))
            .skip_while(|character| !character.is_alphanumeric())
            .take(32)
            .collect();
        let first =
            format!("{}-{}", if stem.is_empty() { "vm" } else { &stem }, std::process::id());
        let mut name = first.clone();
        let mut attempt = 1_u64;
        loop {
            match self.try_claim(&name).map_err(|error| self.cannot_claim(&name, &error))? {
                Some(claim) => return Ok(claim),
                None => attempt += 1,
            }
            name = format!("{first}-{attempt}");
        }
    }

    fn cannot_claim(&self, name: &str, error: &io::Error) -> Error {
        Error::failed(format!("cannot register {name} in {}: {error}", shown(&self.0)))
    }
}

impl Claim {
    pub(crate) fn listen(&self) -> Result<UnixListener> {
        let Self { directory, name, .. } = self;
        _ = fs::remove_file(directory.file(name, "sock"));
        directory
            .with_address(name, UnixListener::bind_addr)
            .map_err(|error| directory.cannot_claim(name, &error))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        for file in &self.files {
            _ = file.remove();
        }
    }
}
