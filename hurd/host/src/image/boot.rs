//! What a boot loader would take from the image, and the check that the rest is there.

use object::LittleEndian;
use object::elf::{ELFCLASS32, ELFMAG, EM_X86_64, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader};

use super::{Image, Refusal};
use crate::wire::System;

/// Only a boot loader reads this one, so it may have been put beside the kernel.
const FILE_SERVERS: [&str; 3] = ["/hurd/ext2fs.static", "/boot/ext2fs.static", "/ext2fs.static"];
const STATIC_EXEC_SERVER: &str = "/hurd/exec.static";
const EXEC_SERVER: &str = "/hurd/exec";
/// What else is opened on the way up.
const NEEDED: [&str; 4] = ["/hurd/proc", "/hurd/auth", "/servers/exec", "/servers/startup"];

/// A path in the image, and the program there.
type Program = (String, Vec<u8>);

#[derive(Debug)]
pub struct Boot {
    /// The kernel's name for the root file system's part of the first disk.
    pub device: String,
    pub file_server: Program,
    /// The exec server, or else the loader that is to run it.
    pub exec_server: Program,
    /// The command line for `exec_server`.
    pub exec_arguments: Vec<&'static str>,
    pub system: System,
}

impl Image {
    pub fn boot(&self, has_terminal: bool) -> Result<Boot, Refusal> {
        let file_server = FILE_SERVERS.into_iter().find(|path| self.has(path.as_bytes()));
        let (file_server, _) = self.program(file_server.unwrap_or(FILE_SERVERS[0]))?;
        let is_static = self.has(STATIC_EXEC_SERVER.as_bytes());
        let (exec_server, exec_arguments) =
            match self.program(if is_static { STATIC_EXEC_SERVER } else { EXEC_SERVER })? {
                (server, None) => (server, vec!["exec"]),
                (_, Some(loader)) => (self.program(&loader)?.0, vec!["exec", EXEC_SERVER]),
            };
        if let Some(path) = NEEDED.into_iter().find(|path| !self.has(path.as_bytes())) {
            return Err(Refusal::Lacks(path.into()));
        }
        let system = System {
            fixtures: self.fixtures(has_terminal)?,
            default_pager: self.default_pager(),
            is_unclean: !self.root.is_clean(),
        };
        let device = self.partition.map_or("hd0".into(), |number| format!("hd0s{number}"));
        Ok(Boot { device, file_server, exec_server, exec_arguments, system })
    }

    /// A program, and the path of its loader if it needs one.
    fn program(&self, path: &str) -> Result<(Program, Option<String>), Refusal> {
        let shown = || path.escape_debug().to_string();
        let bytes = self.read(path.as_bytes()).ok_or_else(|| Refusal::Lacks(shown()))?;
        if bytes.starts_with(&ELFMAG) && bytes.get(ELFMAG.len()) == Some(&ELFCLASS32.0) {
            return Err(Refusal::ThirtyTwoBit);
        }
        let header = FileHeader64::<LittleEndian>::parse(&*bytes).ok();
        let header = header.filter(|header| header.e_machine(LittleEndian) == EM_X86_64);
        let segments = header.and_then(|it| it.program_headers(LittleEndian, &*bytes).ok());
        let loader = (segments.ok_or_else(|| Refusal::Foreign(shown()))?.iter())
            .find_map(|segment| segment.interpreter(LittleEndian, &*bytes).ok()?)
            .map(|loader| String::from_utf8_lossy(loader).into_owned());
        Ok(((path.into(), bytes), loader))
    }
}
