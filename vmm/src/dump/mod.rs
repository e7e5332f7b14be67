//! The dump file: a snapshot, and how its VM ended. docs/dumps.md has the layout.
//!
//! Every later release must open a dump whole. The body is MessagePack that names each field and
//! variant of the types in [`machvm_abi::inspect`], so their order is free. A new field needs
//! `#[serde(default)]`, and a renamed one `#[serde(rename)]`. The tests hold the names of version 1.

mod destination;
#[cfg(test)]
mod tests;

use std::fmt;
use std::io::{self, Read};

use machvm_abi::inspect::{Snapshot, TaskId};
use serde::{Deserialize, Serialize};

pub use self::destination::Destination;

pub const MAGIC: [u8; 8] = *b"MACHDUMP";
/// The format that this release writes, and the last that it reads. Version 2 only added variants.
const VERSION: u32 = 2;
const LARGEST_BODY: u64 = 1 << 30;
/// Twice the nesting of a snapshot. It bounds the recursion that skips unknown fields.
const DEEPEST_NESTING: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dump {
    /// The release that wrote it.
    pub writer: String,
    /// `None` if the VM was still up.
    pub ending: Option<Ending>,
    pub snapshot: Snapshot,
    #[serde(default)]
    pub annotations: Annotations,
}

/// What the host knows of a snapshot, and the guest kernel does not.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Annotations {
    /// Whether the VM waits for a debugger, or a debugger has stopped it.
    pub is_paused: bool,
    /// Whether its tasks load programs from a file system.
    pub has_files: bool,
    /// The path of each task's program, as far as that is known.
    pub programs: Vec<(TaskId, String)>,
    /// Message ids beyond those that machvm declares, with their names.
    pub routines: Vec<(i32, String)>,
    /// The first tasks of each sort that failed without ending the VM.
    pub casualties: Vec<Casualty>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Casualty {
    /// Whether another task created it, and not the host.
    pub is_child: bool,
    /// A clause, for people.
    pub description: String,
}

/// How a VM ended. It is text so that a new way to end needs no new format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ending {
    /// One word, for programs.
    pub cause: String,
    /// The exit status of `machvm run`.
    pub status: u8,
    /// A clause, for people.
    pub description: String,
}

/// Why a file cannot be read as a dump. It prints as what follows the file's name.
#[derive(Debug)]
pub enum Error {
    Io(io::Error),
    Empty,
    NotADump,
    Newer { version: u32 },
    Truncated,
    Damaged(&'static str),
}

impl Dump {
    pub fn new(snapshot: Snapshot, ending: Option<Ending>) -> Dump {
        let writer = concat!("machvm ", env!("CARGO_PKG_VERSION")).to_owned();
        Dump { writer, ending, snapshot, annotations: Annotations::default() }
    }

    pub fn encode(&self) -> io::Result<Vec<u8>> {
        let body = rmp_serde::to_vec_named(self).map_err(io::Error::other)?;
        if body.len() as u64 > LARGEST_BODY {
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, "a dump holds at most 1 GiB"));
        }
        Ok(frame(&body))
    }

    /// Reads a whole file. It allocates for the bytes that are there, not for what they claim.
    pub fn read(mut file: impl Read) -> Result<Dump, Error> {
        let mut take = |limit: u64| {
            let mut bytes = Vec::new();
            file.by_ref().take(limit).read_to_end(&mut bytes).map(|_| bytes).map_err(Error::Io)
        };
        match take(MAGIC.len() as u64)? {
            magic if magic.is_empty() => return Err(Error::Empty),
            magic if !MAGIC.starts_with(&magic) => return Err(Error::NotADump),
            _ => {}
        }
        // What follows the version may differ in a later one.
        match u32::from_le_bytes(whole(take(4)?)?) {
            1..=VERSION => {}
            0 => return Err(Error::Damaged("its version is zero")),
            version => return Err(Error::Newer { version }),
        }
        let checksum = u32::from_le_bytes(whole(take(4)?)?);
        let length = u64::from_le_bytes(whole(take(8)?)?);
        if length > LARGEST_BODY {
            return Err(Error::Damaged("it claims to be larger than a dump can be"));
        }
        let body = take(length)?;
        if (body.len() as u64) < length {
            return Err(Error::Truncated);
        }
        if crc32fast::hash(&body) != checksum {
            return Err(Error::Damaged("its checksum is wrong"));
        }
        if !take(1)?.is_empty() {
            return Err(Error::Damaged("it goes on after its end"));
        }
        Dump::decode_body(&body)
    }

    /// The parser behind the checksum, where a fuzzer can reach it.
    pub fn decode_body(body: &[u8]) -> Result<Dump, Error> {
        let mut decoder = rmp_serde::Deserializer::from_read_ref(body);
        decoder.set_max_depth(DEEPEST_NESTING);
        Dump::deserialize(&mut decoder).map_err(|_| Error::Damaged("its body is not a snapshot"))
    }
}

fn frame(body: &[u8]) -> Vec<u8> {
    let (checksum, length) = (crc32fast::hash(body), body.len() as u64);
    [&MAGIC[..], &VERSION.to_le_bytes(), &checksum.to_le_bytes(), &length.to_le_bytes(), body]
        .concat()
}

fn whole<const N: usize>(bytes: Vec<u8>) -> Result<[u8; N], Error> {
    bytes.try_into().map_err(|_| Error::Truncated)
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Io(error) => write!(formatter, "cannot be read: {error}"),
            Error::Empty => write!(formatter, "is empty, so it is not a machvm dump"),
            Error::NotADump => write!(formatter, "is not a machvm dump; `machvm dump` writes one"),
            Error::Newer { version } => write!(
                formatter,
                "is a dump of format version {version}, and this machvm reads up to version \
                 {VERSION}; open it with a newer machvm"
            ),
            Error::Truncated => write!(formatter, "is a damaged dump: it is truncated"),
            Error::Damaged(how) => write!(formatter, "is a damaged dump: {how}"),
        }
    }
}

impl std::error::Error for Error {}
