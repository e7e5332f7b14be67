//! What a client and a VM say to each other on the control socket.
//!
//! Each side first sends [`GREETING`]. Then come frames: a 32-bit little-endian length and that
//! many bytes of postcard. Each [`Call`] gets one [`Reply`], except as noted.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::Duration;

use machvm_abi::inspect::{Detail, Record, Snapshot};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::dump::{Annotations, Dump};

/// The last byte is the version. It goes up with any change to these types or those inside them.
pub(super) const GREETING: [u8; 8] = *b"machvm\0\x02";
const CALL_LIMIT: u32 = 256 << 10;
const REPLY_LIMIT: u32 = 1 << 30;

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Call {
    Status,
    Snapshot(Detail),
    /// Answered by `Done`, then by `Trace` until the VM ends, then by `Done` again.
    Trace,
    Stop,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Done,
    Failed(String),
    /// With the device and inode of each file that the VM was made from.
    Status(Status, Vec<(u64, u64)>),
    Snapshot(Box<Dump>),
    Trace(Batch),
}

/// What the host knows of a VM without asking its kernel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The first task's program, fit to print.
    pub program: String,
    /// In bytes.
    pub memory: u64,
    pub uptime: Duration,
    pub activity: Activity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Activity {
    Running,
    Idle,
    /// Held up until someone reads its output.
    Blocked,
    /// By a debugger, or until one comes.
    Paused,
    Deadlocked,
    Ended,
}

/// What the command that runs a VM has to tell its clients.
#[derive(Clone, Default)]
pub struct Notes {
    /// Whether it waits for a debugger, or a debugger has stopped it.
    pub is_paused: bool,
    /// The device and inode of each file that it was made from.
    pub inputs: Vec<(u64, u64)>,
    pub annotator: Option<Annotator>,
}

/// May ask the guest kernel.
type Annotator = Arc<dyn Fn(&Snapshot) -> Annotations + Send + Sync>;

/// Some records of a trace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    /// How many were dropped just before these, because the client did not keep up.
    pub lost: u64,
    pub records: Vec<Record>,
}

pub(super) fn send(mut stream: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
    let length = u32::try_from(frame.len() - 4).map_err(io::Error::other)?;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    stream.write_all(&frame)
}

/// Reads one frame from a client.
pub fn read_call(stream: impl Read) -> io::Result<Call> {
    receive(stream, CALL_LIMIT)
}

/// Reads one frame from a VM.
pub fn read_reply(stream: impl Read) -> io::Result<Reply> {
    receive(stream, REPLY_LIMIT)
}

/// Memory grows with the bytes that arrive, not with the length that the peer announces.
fn receive<T: DeserializeOwned>(mut stream: impl Read, limit: u32) -> io::Result<T> {
    let invalid = |why: String| io::Error::new(io::ErrorKind::InvalidData, why);
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let length = u32::from_le_bytes(length);
    if length > limit {
        return Err(invalid(format!("a frame of {length} bytes is over the limit")));
    }
    let mut frame = Vec::new();
    if stream.take(length.into()).read_to_end(&mut frame)? < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    match postcard::take_from_bytes(&frame) {
        Ok((message, [])) => Ok(message),
        Ok(_) => Err(invalid("a frame has bytes left over".into())),
        Err(error) => Err(invalid(error.to_string())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_arrives_whole_or_not_at_all() {
        let mut frame = Vec::new();
        send(&mut frame, &Call::Snapshot(Detail::default())).unwrap();
        assert_eq!(read_call(&frame[..]).unwrap(), Call::Snapshot(Detail::default()));
        for length in 0..frame.len() {
            let error = read_call(&frame[..length]).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof);
        }
    }

    #[test]
    fn oversized_unknown_and_padded_frames_are_refused() {
        for frame in [&[0xff; 4][..], &[1, 0, 0, 0, 99], &[2, 0, 0, 0, 0, 0]] {
            assert_eq!(read_call(frame).unwrap_err().kind(), io::ErrorKind::InvalidData);
        }
    }
}
