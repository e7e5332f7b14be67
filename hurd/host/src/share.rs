//! Which of the host's directories the guest gets, and where.

use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    /// Absolute, and without links.
    pub host: PathBuf,
    /// Absolute, and without `.` or `..`.
    pub guest: PathBuf,
    pub read_only: bool,
}

impl Share {
    /// Reads `DIR[:GUEST][:ro]`. `GUEST` starts with a slash, so `DIR` may have colons.
    pub fn parse(text: &OsStr) -> Result<Share, String> {
        let path = |bytes| Path::new(OsStr::from_bytes(bytes));
        let stripped = text.as_bytes().strip_suffix(b":ro");
        let rest = stripped.unwrap_or(text.as_bytes());
        let (directory, guest) = match rest.windows(2).rposition(|pair| pair == b":/") {
            Some(colon) => (path(&rest[..colon]), Some(path(&rest[colon + 1..]))),
            None => (path(rest), None),
        };
        let host = directory.canonicalize().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound if guest.is_none() && rest.contains(&b':') => {
                "no such directory; write DIR[:GUEST][:ro], where GUEST starts with /".to_owned()
            }
            io::ErrorKind::NotFound => "no such directory".to_owned(),
            _ => error.to_string(),
        })?;
        if !host.is_dir() {
            return Err("not a directory; share the one that it is in".to_owned());
        }
        // Commands name the directory as the user did, though that may be through a link.
        let is_plain = |path: &&Path| path.components().all(|part| part != Component::ParentDir);
        let as_named = Some(directory).filter(|path| path.is_absolute()).filter(is_plain);
        let guest = guest.or(as_named).unwrap_or(&host);
        if guest.parent().is_none() || !is_plain(&guest) {
            return Err("GUEST must be below /, and have no `..`, as in DIR:/mnt".to_owned());
        }
        Ok(Share { guest: guest.components().collect(), host, read_only: stripped.is_some() })
    }

    /// Puts each share after those that it is inside. Of two for one place the later stays, and one
    /// that adds nothing to the share around it goes, so that files can be renamed between them.
    pub fn arrange(mut shares: Vec<Share>) -> Vec<Share> {
        shares.reverse();
        shares.sort_by(|one, other| one.guest.cmp(&other.guest));
        shares.dedup_by(|one, other| one.guest == other.guest);
        let mut arranged = Vec::new();
        for share in shares {
            let is_redundant = Share::find(&arranged, &share.guest).is_some_and(|(index, rest)| {
                let outer: &Share = &arranged[index];
                outer.host.join(rest) == share.host && outer.read_only == share.read_only
            });
            if !is_redundant {
                arranged.push(share);
            }
        }
        arranged
    }

    /// Which of the arranged `shares` a guest's path is in, and the rest of that path.
    pub fn find<'a>(shares: &[Share], guest: &'a Path) -> Option<(usize, &'a Path)> {
        let mut shares = shares.iter().enumerate().rev();
        shares.find_map(|(index, share)| Some((index, guest.strip_prefix(&share.guest).ok()?)))
    }

    pub fn open(&self) -> io::Result<OwnedFd> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(rustix::fs::open(&self.host, flags, Mode::empty())?)
    }
}
