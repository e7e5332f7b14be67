//! What the host and the first task of `machvm hurd` say to each other. They are built together, so
//! all of it may change with any release.
//!
//! The task calls and the host answers. A call is an encoded [`Call`], followed by the bytes of a
//! write. An answer is one byte, zero or an [`Errno`], followed by the result that the [`Request`]
//! names. The standard streams travel apart from that, in [`frames`].

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod errno;
mod files;
pub mod frames;
mod job;

use alloc::vec::Vec;

pub use errno::Errno;
pub use files::*;
pub use job::*;
use serde::{Deserialize, Serialize};

/// The most bytes that one call reads or writes.
pub const CHUNK: u32 = 128 << 10;

#[derive(Debug, Serialize, Deserialize)]
pub struct Call<'a> {
    /// Nodes that the task no longer holds. They go before the request is looked at.
    pub forget: Vec<NodeId>,
    #[serde(borrow)]
    pub request: Request<'a>,
}

/// A name is one component of a path, and neither `.` nor `..`. Modes are permission bits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request<'a> {
    Nothing,
    /// Gives up to [`CHUNK`] bytes of the encoded [`Job`].
    Job {
        offset: u64,
    },
    /// The Hurd is up.
    Booted,
    End(End),
    /// Follows names, with slashes between them, and gives a [`Found`] and how many it followed.
    ///
    /// It stops at a node that the task holds, or that is neither a file nor a directory. Unless
    /// that is the first, it stops just before it, so that the task knows the directory too.
    Walk {
        from: NodeId,
        names: &'a [u8],
    },
    /// Gives a [`Found`]. A share's root has no parent.
    Parent(NodeId),
    /// Gives a [`Found`]. A file is open for reading and writing.
    Create {
        directory: NodeId,
        name: &'a [u8],
        new: New,
        mode: u32,
    },
    /// The same for a file without a name.
    CreateUnnamed {
        directory: NodeId,
        mode: u32,
    },
    /// Lets a file be read or written for as long as it is held. Reads are as quiet as the last asked.
    Open {
        node: NodeId,
        read: bool,
        write: bool,
        is_quiet: bool,
    },
    /// Gives [`Attributes`].
    Attributes(NodeId),
    /// Gives the bytes of a file or a link as they are, fewer only at the end.
    Read {
        node: NodeId,
        offset: u64,
        length: u32,
    },
    /// Without an offset it appends. Gives the range that was written, a `Range<u64>`.
    Write {
        node: NodeId,
        offset: Option<u64>,
    },
    Resize {
        node: NodeId,
        size: u64,
    },
    SetMode {
        node: NodeId,
        mode: u32,
    },
    SetTimes {
        node: NodeId,
        accessed: NewTime,
        modified: NewTime,
    },
    Sync(NodeId),
    /// Gives a [`Listing`]. The first position is zero. A quiet one tries to leave the time of access.
    List {
        directory: NodeId,
        position: u64,
        is_quiet: bool,
    },
    Link {
        node: NodeId,
        directory: NodeId,
        name: &'a [u8],
    },
    Rename {
        from: (NodeId, &'a [u8]),
        to: (NodeId, &'a [u8]),
        replace: bool,
    },
    Remove {
        directory: NodeId,
        name: &'a [u8],
        is_directory: bool,
    },
    /// Gives the [`Space`] of the node's file system.
    Space(NodeId),
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    // It fails only for a sequence of unknown length, and none is declared here.
    postcard::to_allocvec(value).unwrap_or_default()
}

/// A value, and the bytes after it.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<(T, &'a [u8]), Errno> {
    postcard::take_from_bytes(bytes).map_err(|_| Errno::EBADMSG)
}

pub fn encode_answer(answer: Result<Vec<u8>, Errno>) -> Vec<u8> {
    answer.map_or_else(|error| [error.0].into(), |result| [&[0], &result[..]].concat())
}

pub fn decode_answer(answer: &[u8]) -> Result<&[u8], Errno> {
    match answer {
        [0, result @ ..] => Ok(result),
        [error, ..] => Err(Errno(*error)),
        [] => Err(Errno::EBADMSG),
    }
}
