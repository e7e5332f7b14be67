//! Which program files are in each task's memory, and where.
//!
//! The host knows the programs that it loaded itself. In a guest with a file system, the rest are
//! found by the ELF headers in a task's memory. What the task says of itself only suggests paths:
//! a file counts if it starts with the same bytes as the memory does.

mod elf;
mod process;

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use machvm_abi::inspect::{Snapshot, Task, TaskId};
use machvm_vmm::Vm;
use machvm_vmm::dump::Annotations;
use machvm_vmm::internal::load_bias;

pub(crate) use self::elf::Headers;
use self::process::Head;
pub(crate) use self::process::{Process, command_of};
use crate::msgids;

/// No more files than this are kept, in bytes, whatever a guest maps.
const MOST_KEPT: usize = 2 << 30;

/// The files of a guest that has a file system, and what it was told to run.
pub(crate) trait FileSystem: Send + Sync {
    /// The file at an absolute path of the guest's. This is called inside the sandbox.
    fn read(&self, path: &Path) -> Option<Vec<u8>>;

    /// The contents of its msgids files.
    fn message_ids(&self) -> Vec<Vec<u8>>;

    /// The directory that the command starts in.
    fn directory(&self) -> PathBuf;

    /// The command's first word.
    fn command(&self) -> OsString;
}

/// A program or a library in a task. Files are kept until the process ends.
#[derive(Clone)]
pub(crate) struct Module {
    pub(crate) path: PathBuf,
    pub(crate) bytes: &'static [u8],
    /// What was added to the addresses in the file.
    pub(crate) bias: u64,
}

pub(crate) struct Loaded {
    pub(crate) vm: &'static Vm,
    pub(crate) files: Option<Arc<dyn FileSystem>>,
    kept: Mutex<Kept>,
}

#[derive(Default)]
struct Kept {
    files: HashMap<PathBuf, &'static [u8]>,
    size: usize,
    has_message_ids: bool,
    /// By task and its name, which changes with its program.
    programs: BTreeMap<(TaskId, Vec<u8>), String>,
}

impl Loaded {
    pub(crate) fn new(vm: &'static Vm, files: Option<Arc<dyn FileSystem>>) -> Self {
        Self { vm, files, kept: Mutex::default() }
    }

    fn kept(&self) -> MutexGuard<'_, Kept> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A program that the host loaded, by its index.
    pub(crate) fn image(&self, index: Option<u32>) -> Option<Module> {
        let image = self.vm.images().get(index? as usize)?;
        Some(Module {
            path: image.path.clone(),
            bytes: &image.bytes,
            bias: load_bias(&image.bytes),
        })
    }

    /// A task's program, if that is found, and then its libraries.
    pub(crate) fn modules(&self, task: &Task) -> (Option<Module>, Vec<Module>) {
        self.search(task, true)
    }

    fn search(&self, task: &Task, wants_libraries: bool) -> (Option<Module>, Vec<Module>) {
        let image = self.image(task.image);
        if self.files.is_none() {
            return (image, Vec::new());
        }
        let process = Process { vm: self.vm, task: task.id };
        let is_image =
            |head: &Head| image.as_ref().is_some_and(|it| it.bytes.starts_with(&head.bytes));
        let (own, heads): (Vec<_>, Vec<_>) = process.heads().into_iter().partition(is_image);
        // A task keeps its image's index when another program takes the image's place.
        let mut libraries = Vec::from_iter(image.filter(|_| !own.is_empty() || heads.is_empty()));
        let listed = heads.iter().find_map(|head| process.link_map(head)).unwrap_or_default();
        let interpreter = heads.iter().find_map(|head| head.headers.interpreter(&head.bytes));
        let mut unknown = Vec::new();
        for head in &heads {
            let entry =
                listed.iter().find(|it| it.bias == head.bias() && !it.path.as_os_str().is_empty());
            let is_loader = || !head.headers.has_interpreter();
            let path =
                entry.map(|it| it.path.clone()).or(interpreter.clone().filter(|_| is_loader()));
            let is_needed = wants_libraries || entry.is_none() || path == interpreter;
            match path.filter(|_| is_needed).and_then(|path| self.verify(head, &path)) {
                Some(library) => libraries.push(library),
                None => unknown.extend(entry.is_none().then_some(head)),
            }
        }
        let paths = process.program_paths(&task.name, &libraries);
        let mut guesses =
            paths.iter().flat_map(|path| unknown.iter().map(move |head| (head, path)));
        let program = guesses.find_map(|(head, path)| self.verify(head, path));
        let is_alone = program.is_none() && heads.is_empty();
        (program.or_else(|| libraries.pop_if(|_| is_alone)), libraries)
    }

    /// The file at a path of the guest's, if it is the one that `head` is the start of.
    fn verify(&self, head: &Head, path: &Path) -> Option<Module> {
        let files = self.files.as_ref()?;
        let path = PathBuf::from_iter(
            files.directory().join(path).components().filter(|it| *it != Component::CurDir),
        );
        let mut kept = self.kept();
        let known = kept.files.get(&path).copied().filter(|it| it.starts_with(&head.bytes));
        let bytes = known.or_else(|| {
            let bytes = files.read(&path).filter(|it| it.starts_with(&head.bytes))?;
            kept.size = Some(kept.size + bytes.len()).filter(|&size| size <= MOST_KEPT)?;
            let bytes = &*bytes.leak();
            kept.files.insert(path.clone(), bytes);
            Some(bytes)
        })?;
        Some(Module { path, bytes, bias: head.bias() })
    }

    /// Makes the names in the guest's own msgids files known. A run that needs none reads none.
    pub(crate) fn learn_message_ids(&self) {
        let mut kept = self.kept();
        if !std::mem::replace(&mut kept.has_message_ids, true) {
            for list in self.files.iter().flat_map(|files| files.message_ids()) {
                msgids::learn(msgids::parse(&list).flatten());
            }
        }
    }

    pub(crate) fn annotate(&self, snapshot: &Snapshot) -> Annotations {
        self.learn_message_ids();
        let known = std::mem::take(&mut self.kept().programs);
        let program = |task: &Task| {
            let key = (task.id, task.name.to_vec());
            // A linker that the host started has no new name once it has loaded its program.
            let path = known.get(&key).filter(|_| task.image.is_none()).cloned();
            let search = || Some(self.search(task, false).0?.path.to_string_lossy().into_owned());
            Some((key, path.or_else(search)?))
        };
        let found = BTreeMap::from_iter(snapshot.tasks.iter().filter_map(program));
        let programs = found.iter().map(|((task, _), path)| (*task, path.clone())).collect();
        self.kept().programs = found;
        Annotations {
            has_files: self.files.is_some(),
            programs,
            routines: msgids::all(),
            ..Annotations::default()
        }
    }
}

impl Module {
    /// What the file has at an address of the task's, up to the end of that segment.
    pub(crate) fn contents(&self, address: u64) -> Option<&'static [u8]> {
        Headers::parse(self.bytes)?.contents(self.bytes, address.wrapping_sub(self.bias))
    }

    pub(crate) fn covers(&self, address: u64) -> bool {
        Headers::parse(self.bytes).is_some_and(|it| it.covers(address.wrapping_sub(self.bias)))
    }

    /// Where a symbol that it exports is in the task.
    fn export(&self, name: &str) -> Option<u64> {
        Some(elf::export(self.bytes, name)?.wrapping_add(self.bias))
    }
}
