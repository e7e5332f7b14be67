//! Writing a dump so that a reader finds the old file or the new one, never a part.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{self, Path};
use std::process;

use super::Dump;
use crate::sandbox::OwnFile;

/// A place that could take a dump when it was checked.
#[derive(Debug)]
pub enum Destination {
    /// A temporary file, yet to be made, that will take the dump's place. Like a core file it is
    /// private, as it holds tasks' stacks.
    File(OwnFile),
    /// A pipe or a device, which a rename would destroy.
    Stream(File),
}

impl Destination {
    /// Finds out now, and not after a long run, that a dump cannot be written.
    pub fn check(path: &Path) -> io::Result<Destination> {
        let path = match fs::metadata(path) {
            Ok(found) if found.is_file() => fs::canonicalize(path)?,
            Ok(_) => return File::options().write(true).open(path).map(Destination::Stream),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(error) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => return Err(error),
            Err(_) => path::absolute(path)?,
        };
        let temporary = temporary_beside(&path)?;
        temporary.create().and_then(|_| temporary.remove())?;
        Ok(Destination::File(temporary))
    }

    pub fn write(self, dump: &Dump) -> io::Result<()> {
        let bytes = dump.encode()?;
        let temporary = match self {
            Destination::Stream(mut stream) => return stream.write_all(&bytes),
            Destination::File(temporary) => temporary,
        };
        let mut file = temporary.create()?;
        (file.write_all(&bytes))
            .and_then(|()| file.sync_all())
            .and_then(|()| temporary.put_in_place())
            .inspect_err(|_| _ = temporary.remove())
    }
}

/// A name in the same directory that nobody else has.
fn temporary_beside(path: &Path) -> io::Result<OwnFile> {
    let name = format!(".machvm-dump-{:016x}", RandomState::new().hash_one(process::id()));
    OwnFile::replacing(&path.with_file_name(name), path)
}
