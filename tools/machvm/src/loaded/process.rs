//! What a task's memory says of the files in it: ELF headers, and the dynamic linker's records.
//!
//! The task may have written anything there, and pages that are not resident cannot be read.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use machvm_abi::constants::VM_PROT_WRITE;
use machvm_abi::inspect::{Answer, Detail, Request, Scope, TaskId};
use machvm_vmm::Vm;

use super::{Headers, Module};

/// This much has a file's program headers, and mostly its build id.
const HEAD: u32 = 1024;
/// No list that a task keeps is followed further.
const LONGEST_LIST: usize = 512;
/// Where a program that was named without a directory may be.
const DIRECTORIES: [&str; 7] =
    ["/usr/local/bin", "/usr/bin", "/bin", "/usr/sbin", "/sbin", "/hurd", "/usr/local/sbin"];

pub(crate) struct Process<'a> {
    pub(crate) vm: &'a Vm,
    pub(crate) task: TaskId,
}

/// The start of an ELF file in memory.
pub(super) struct Head {
    address: u64,
    pub(super) bytes: Vec<u8>,
    pub(super) headers: Headers,
}

/// An entry of the dynamic linker's list.
pub(super) struct Link {
    pub(super) bias: u64,
    pub(super) path: PathBuf,
}

impl Head {
    pub(super) fn bias(&self) -> u64 {
        self.address.wrapping_sub(self.headers.first_segment().map_or(0, |(address, _)| address))
    }
}

impl Process<'_> {
    /// As much as can be read.
    pub(crate) fn read(&self, address: u64, size: u32) -> Vec<u8> {
        match self.vm.request(&Request::ReadMemory { task: self.task, address, size }) {
            Ok(Answer::Memory(bytes)) => bytes.into_vec(),
            _ => Vec::new(),
        }
    }

    fn words(&self, address: u64, count: u32) -> Vec<u64> {
        self.read(address, 8 * count)
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u64::from_le_bytes)
            .collect()
    }

    pub(crate) fn word(&self, address: u64) -> Option<u64> {
        self.words(address, 1).pop()
    }

    /// The strings at some addresses, asked for together.
    fn strings(&self, addresses: impl IntoIterator<Item = u64>) -> Vec<OsString> {
        let string = |bytes: Vec<u8>| bytes.into_iter().take_while(|&byte| byte != 0).collect();
        self.read_each(addresses).into_iter().map(string).map(OsString::from_vec).collect()
    }

    fn read_each(&self, addresses: impl IntoIterator<Item = u64>) -> Vec<Vec<u8>> {
        let read = |address| Request::ReadMemory { task: self.task, address, size: HEAD };
        let answers = self.vm.request_all(&Vec::from_iter(addresses.into_iter().map(read)));
        let bytes =
            |answer| if let Answer::Memory(it) = answer { it.into_vec() } else { Vec::new() };
        answers.into_iter().flatten().map(bytes).collect()
    }

    pub(super) fn heads(&self) -> Vec<Head> {
        let detail = Detail { regions: Scope::Task(self.task), ..Detail::default() };
        let tasks = self.vm.snapshot_with(detail).into_iter().flat_map(|snapshot| snapshot.tasks);
        let regions = tasks.flat_map(|task| task.regions);
        let constant =
            regions.filter(|it| it.protection != 0 && it.protection & VM_PROT_WRITE == 0);
        let starts = Vec::from_iter(constant.map(|region| region.start).take(4 * LONGEST_LIST));
        let head = |(address, mut bytes): (u64, Vec<u8>)| {
            let headers = Headers::parse(&bytes)?;
            bytes.truncate(headers.first_segment()?.1.try_into().ok()?);
            Headers::parse(&bytes).map(|headers| Head { address, bytes, headers })
        };
        starts.iter().copied().zip(self.read_each(starts.clone())).filter_map(head).collect()
    }

    /// What has been loaded, if `head` is that of a program whose linker has started.
    pub(super) fn link_map(&self, head: &Head) -> Option<Vec<Link>> {
        const DT_DEBUG: u64 = 21;
        let dynamic = self.words(head.bias().wrapping_add(head.headers.dynamic_section()?), 128);
        let mut entries = dynamic.as_chunks().0.iter().take_while(|[tag, _]| *tag != 0);
        let [_, debug] = entries.find(|[tag, _]| *tag == DT_DEBUG)?;
        let (mut next, mut links) = (self.word(debug.wrapping_add(8))?, Vec::new());
        while links.len() < LONGEST_LIST
            && next != 0
            && let [bias, name, _, after] = self.words(next, 4)[..]
        {
            links.push((bias, name));
            next = after;
        }
        let paths = self.strings(links.iter().map(|&(_, name)| name));
        Some(
            links
                .iter()
                .zip(paths)
                .map(|(&(bias, _), path)| Link { bias, path: path.into() })
                .collect(),
        )
    }

    /// Where the task's program may be, the likeliest first.
    pub(super) fn program_paths(&self, name: &[u8], libraries: &[Module]) -> Vec<PathBuf> {
        // The linker keeps the arguments, and the environment follows them. The Hurd's exec server
        // puts the program's directory there.
        let vector = libraries.iter().find_map(|it| self.word(it.export("_dl_argv")?));
        let pointers = vector.map(|vector| self.words(vector, 512)).unwrap_or_default();
        let mut lists = pointers.split(|&pointer| pointer == 0);
        let first = lists.next().and_then(<[u64]>::first).copied();
        let environment = self.strings(lists.next().unwrap_or_default().iter().copied());
        let variable = |name: &[u8]| {
            let mut values = environment.iter().filter_map(|it| it.as_bytes().strip_prefix(name));
            values.next().unwrap_or_default().split(|&byte| byte == b':').map(OsStr::from_bytes)
        };
        let directories = variable(b"LD_ORIGIN_PATH=").chain(variable(b"PATH=")).map(Path::new);
        let directories = Vec::from_iter(directories.take(32).chain(DIRECTORIES.map(Path::new)));

        let mut paths = Vec::new();
        for word in self.strings(first).iter().map(|it| it.as_bytes()).chain([command_of(name)]) {
            // A login shell's name starts with a dash.
            let word = Path::new(OsStr::from_bytes(word.strip_prefix(b"-").unwrap_or(word)));
            let Some(file) = word.file_name() else { continue };
            paths.extend((word != file).then(|| word.to_owned()));
            paths.extend(directories.iter().map(|directory| directory.join(file)));
        }
        paths
    }
}

/// The first argument in a task's name, which is `ls(12)` after an exec and `(ls(12))` after a fork.
pub(crate) fn command_of(name: &[u8]) -> &[u8] {
    let name = name.strip_prefix(b"(").and_then(|it| it.strip_suffix(b")")).unwrap_or(name);
    let opening = name.iter().rposition(|&byte| byte == b'(').filter(|_| name.ends_with(b")"));
    &name[..opening.unwrap_or(name.len())]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tasks_name_loses_its_process_id_and_the_marks_of_a_fork() {
        for name in ["./a(b)(12)", "(./a(b)(12))"] {
            assert_eq!(command_of(name.as_bytes()), b"./a(b)");
        }
        assert_eq!(command_of(b"ext2fs"), b"ext2fs");
    }
}
