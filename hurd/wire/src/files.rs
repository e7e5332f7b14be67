//! What requests about shared files carry, and give.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

/// A file of a share that the task holds. It has one id for as long as it is held, whatever its
/// names. The root of each share is held from the start, under the share's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u64);

/// With the number that both systems have for it, in a directory entry and at the top of a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u8)]
pub enum Kind {
    Unknown = 0,
    Fifo = 1,
    CharacterDevice = 2,
    Directory = 4,
    BlockDevice = 6,
    File = 8,
    Link = 10,
    Socket = 12,
}

impl Kind {
    pub fn of_mode(mode: u32) -> Kind {
        use Kind::*;
        let known = [Fifo, CharacterDevice, Directory, BlockDevice, File, Link, Socket];
        known.into_iter().find(|kind| *kind as u32 == mode >> 12 & 0xf).unwrap_or(Unknown)
    }
}

/// Since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Time {
    pub seconds: i64,
    pub nanoseconds: i64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum NewTime {
    Unchanged,
    Now,
    At(Time),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Attributes {
    pub device: u64,
    pub inode: u64,
    pub kind: Kind,
    pub mode: u32,
    pub links: u64,
    pub size: u64,
    /// Of 512 bytes.
    pub blocks: u64,
    pub accessed: Time,
    pub modified: Time,
    pub changed: Time,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Found {
    pub node: NodeId,
    pub read_only: bool,
    pub attributes: Attributes,
}

/// What can be created.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum New {
    File,
    Directory,
    /// With its target.
    Link(Vec<u8>),
    Fifo,
    Socket,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub inode: u64,
    pub kind: Kind,
    pub name: Vec<u8>,
}

/// Part of a directory.
#[derive(Debug, Serialize, Deserialize)]
pub struct Listing {
    pub entries: Vec<Entry>,
    /// Where the rest starts, if there may be more.
    pub next: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Space {
    pub block_size: u64,
    pub blocks: u64,
    pub free_blocks: u64,
    pub available_blocks: u64,
    pub files: u64,
    pub free_files: u64,
}
