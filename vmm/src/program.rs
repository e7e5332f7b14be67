//! A program file in memory, and the task that is to be started from it.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use machvm_abi::boot;

use crate::elf::{self, Refusal};
use crate::error::{Error, ErrorKind, Result, shown};
use crate::images;

/// The ELF file of a program in a VM, for its symbols.
pub struct Image {
    /// As it was given. A built-in program has just a name.
    pub path: PathBuf,
    pub bytes: Cow<'static, [u8]>,
}

impl fmt::Debug for Image {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?} ({} bytes)", self.path, self.bytes.len())
    }
}

impl Image {
    pub(crate) fn built_in(name: &str, bytes: &'static [u8]) -> Self {
        Self { path: name.into(), bytes: bytes.into() }
    }

    /// Checks a program that has been read already. `path` names it in messages.
    pub(crate) fn from_bytes(
        path: impl Into<PathBuf>,
        bytes: impl Into<Cow<'static, [u8]>>,
    ) -> Result<Self> {
        let image = Self { path: path.into(), bytes: bytes.into() };
        image.segments()?;
        Ok(image)
    }

    pub(crate) fn open(path: &Path) -> Result<Self> {
        let unreadable = |error| unreadable(path, &error);
        let mut file = File::open(path).map_err(unreadable)?.take(elf::HEADER_SIZE as u64);
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        elf::header(&bytes).map_err(|refusal| refused(path, refusal))?;

        // A pipe has no length to ask for, so the read is capped as well.
        let length = file.get_ref().metadata().map_err(unreadable)?.len();
        if length <= elf::SIZE_LIMIT {
            bytes.reserve(usize::try_from(length).unwrap_or(0));
            file.set_limit(elf::SIZE_LIMIT);
            file.read_to_end(&mut bytes).map_err(unreadable)?;
        }
        if length.max(bytes.len() as u64) > elf::SIZE_LIMIT {
            return Err(refused(path, Refusal::TooLarge));
        }
        Self::from_bytes(path, bytes)
    }

    pub(crate) fn segments(&self) -> Result<boot::Image<'_>> {
        elf::parse(&self.bytes).map_err(|refusal| refused(&self.path, refusal))
    }
}

fn refused(path: &Path, why: impl fmt::Display) -> Error {
    Error::new(ErrorKind::BadProgram, format_args!("{} {why}", shown(path)))
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Error::new(
            ErrorKind::ProgramNotFound,
            format_args!("{} does not exist; check the path, or build it first", shown(path)),
        ),
        io::ErrorKind::IsADirectory => refused(path, "is a directory; name the program in it"),
        io::ErrorKind::PermissionDenied => {
            refused(path, "cannot be read: permission denied; make it readable with chmod")
        }
        _ => refused(path, format_args!("cannot be read: {error}; check the path")),
    }
}

/// An owned [`boot::Piece`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    Text(Vec<u8>),
    HostPort,
    DevicePort,
    TaskPort(u32),
}

/// A static x86-64 ELF program, position-independent or not, and its arguments.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) image: Arc<Image>,
    pub(crate) task_name: Vec<u8>,
    /// With `argv[0]`.
    pub(crate) arguments: Vec<Vec<Piece>>,
    pub(crate) suspended: bool,
}

impl Program {
    /// Reads and checks a program. `path` becomes its `argv[0]`, and the file's name its task's.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Image::open(path.as_ref()).map(Self::of)
    }

    /// The built-in program of `machvm demo`.
    pub fn demo() -> Self {
        Self::of(Image::built_in("demo", images::DEMO))
    }

    /// As [`Program::open`], for a file that has been read already.
    #[doc(hidden)]
    pub fn from_bytes(path: impl Into<PathBuf>, bytes: Cow<'static, [u8]>) -> Result<Self> {
        Image::from_bytes(path, bytes).map(Self::of)
    }

    /// Replaces all of `argv`. A task is known by its index in the builder, or by
    /// [`boot::KERNEL_TASK`].
    #[doc(hidden)]
    #[must_use]
    pub fn words(self, arguments: Vec<Vec<Piece>>) -> Self {
        Self { arguments, ..self }
    }

    /// Leaves the task for another to resume.
    #[doc(hidden)]
    #[must_use]
    pub fn suspended(self, suspended: bool) -> Self {
        Self { suspended, ..self }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        Self { task_name: name.into(), ..self }
    }

    fn of(image: Image) -> Self {
        let path = image.path.as_os_str().as_encoded_bytes().to_vec();
        Self {
            image: Arc::new(image),
            task_name: base_name(&path).to_vec(),
            arguments: vec![vec![Piece::Text(path)]],
            suspended: false,
        }
    }

    /// Adds arguments. Wherever one has `${host-port}` or `${device-port}`, the task gets a send
    /// right to the privileged host port or the master device port, and reads its name there.
    #[must_use]
    pub fn arguments(mut self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        let split = arguments.into_iter().map(|word| pieces(word.as_ref().as_encoded_bytes()));
        self.arguments.extend(split);
        self
    }

    pub(crate) fn task(&self, image: u32) -> boot::Task<'_> {
        let arguments = self.arguments.iter().map(|word| word.iter().map(borrow).collect());
        boot::Task {
            name: &self.task_name,
            image,
            arguments: arguments.collect(),
            suspended: self.suspended,
        }
    }
}

fn borrow(piece: &Piece) -> boot::Piece<'_> {
    match piece {
        Piece::Text(text) => boot::Piece::Text(text),
        Piece::HostPort => boot::Piece::HostPort,
        Piece::DevicePort => boot::Piece::DevicePort,
        Piece::TaskPort(task) => boot::Piece::TaskPort(*task),
    }
}

pub(crate) fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

fn pieces(mut word: &[u8]) -> Vec<Piece> {
    let mut pieces = Vec::new();
    while let Some((&byte, rest)) = word.split_first() {
        if let Some(rest) = word.strip_prefix(b"${host-port}") {
            pieces.push(Piece::HostPort);
            word = rest;
        } else if let Some(rest) = word.strip_prefix(b"${device-port}") {
            pieces.push(Piece::DevicePort);
            word = rest;
        } else {
            match pieces.last_mut() {
                Some(Piece::Text(text)) => text.push(byte),
                _ => pieces.push(Piece::Text(vec![byte])),
            }
            word = rest;
        }
    }
    pieces
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_found_inside_a_word_and_other_variables_stay_text() {
        let text = |bytes: &[u8]| Piece::Text(bytes.to_vec());
        assert_eq!(
            pieces(b"--ports=${host-port},${device-port}\xff${HOME}"),
            [
                text(b"--ports="),
                Piece::HostPort,
                text(b","),
                Piece::DevicePort,
                text(b"\xff${HOME}")
            ]
        );
    }
}
