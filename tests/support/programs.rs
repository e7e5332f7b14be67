//! Guest programs, built when first asked for and kept in Cargo's directory for tests.
//!
//! Each has a stamp, the hash of all that it was built from, so a current one needs no compiler.
//! Program and stamp are renamed into place, so that parallel tests never see half of either.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, OnceLock};

use super::{MACHVM, root};

/// Programs that are built alike.
struct Group {
    name: &'static str,
    directory: &'static str,
    /// The command, without its source and output.
    compiler: &'static [&'static str],
    /// Directories, beside its own, whose files its programs depend on.
    uses: &'static [&'static str],
}

const PROBE: &[&str] = &[
    "gcc",
    "-O1",
    "-g",
    "-static",
    "-nostdlib",
    "-ffreestanding",
    "-fno-stack-protector",
    "-fno-strict-aliasing",
    "-fno-pie",
    "-no-pie",
    "-Itests/conformance",
];
const KIT: &[&str] = &[MACHVM, "cc", "-g", "-Wall", "-Werror"];
const KIT_SOURCES: &[&str] =
    &["abi/src", "tools/machvm/src/commands/cc", "userland/c", "userland/math"];

const GROUPS: [Group; 4] = [
    Group { name: "conformance", directory: "tests/conformance", compiler: PROBE, uses: &[] },
    Group {
        name: "programs",
        directory: "tests/programs",
        compiler: PROBE,
        uses: &["tests/conformance"],
    },
    Group { name: "kit", directory: "tests/kit", compiler: KIT, uses: KIT_SOURCES },
    Group { name: "examples", directory: "userland/c/examples", compiler: KIT, uses: KIT_SOURCES },
];

/// The path of a guest program, named by its group and its file's stem: `conformance/queues`,
/// `programs/puppet`, `kit/NAME` or `examples/NAME`. One whose stem ends in `_pie` is
/// position-independent.
pub(crate) fn program(name: &str) -> String {
    static BUILT: Mutex<BTreeMap<String, Arc<OnceLock<()>>>> = Mutex::new(BTreeMap::new());
    let path = cache().join(name);
    let once = Arc::clone(BUILT.lock().unwrap().entry(name.to_owned()).or_default());
    once.get_or_init(|| {
        let (group, stem) = name.split_once('/').expect("a program's name is GROUP/STEM");
        let index = GROUPS.iter().position(|known| known.name == group).expect("a known group");
        build(index, stem, &path);
    });
    path.into_os_string().into_string().unwrap()
}

/// The stems of a group's programs, in order.
pub(crate) fn stems(group: &str) -> Vec<String> {
    let group = GROUPS.iter().find(|known| known.name == group).expect("a known group");
    let directory = root().join(group.directory);
    let sources = files(&directory).into_iter().filter(|file| is_program(file, &directory));
    sources.map(|file| file.file_stem().unwrap().to_str().unwrap().to_owned()).collect()
}

/// Builds every program, for a machine that has no compiler.
pub(crate) fn prepare() {
    let names = |group: &Group| {
        stems(group.name).iter().map(|stem| format!("{}/{stem}", group.name)).collect::<Vec<_>>()
    };
    for name in GROUPS.iter().flat_map(names) {
        assert!(fs::read(program(&name)).unwrap().starts_with(b"\x7fELF"), "{name}");
    }
}

/// A `PATH` on which `machvm` is the one under test.
pub(crate) fn path_with_machvm() -> String {
    let directory = Path::new(MACHVM).parent().unwrap();
    format!("{}:{}", directory.display(), std::env::var("PATH").unwrap())
}

/// Where the programs are kept, and the C kit that they are built with.
pub(crate) fn cache() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("programs")
}

fn is_program(file: &Path, directory: &Path) -> bool {
    file.parent() == Some(directory) && file.extension().is_some_and(|it| it == "c")
}

/// Every file under `directory`, in order.
pub(super) fn files(directory: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        if !entry.file_type().unwrap().is_dir() {
            found.push(entry.path());
        } else if entry.file_name() != "target" {
            found.extend(files(&entry.path()));
        }
    }
    found.sort();
    found
}

pub(super) fn hash_of(files: impl IntoIterator<Item = PathBuf>, seed: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    seed.hash(&mut hasher);
    for file in files {
        (fs::read(&file).unwrap_or_else(|error| panic!("{file:?}: {error}")), file)
            .hash(&mut hasher);
    }
    hasher.finish()
}

fn build(index: usize, stem: &str, path: &Path) {
    static COMMON: [OnceLock<u64>; GROUPS.len()] = [const { OnceLock::new() }; GROUPS.len()];
    let group = &GROUPS[index];
    let common = COMMON[index].get_or_init(|| {
        let is_shared = |file: &PathBuf| {
            !GROUPS.iter().any(|group| is_program(file, &root().join(group.directory)))
                && file.extension().is_none_or(|it| it != "expected" && it != "md")
        };
        let directories = group.uses.iter().chain([&group.directory]);
        hash_of(
            directories.flat_map(|it| files(&root().join(it))).filter(is_shared),
            group.compiler,
        )
    });
    let source = format!("{}/{stem}.c", group.directory);
    refresh(path, hash_of([root().join(&source)], common), |output| {
        let mut command = Command::new(group.compiler[0]);
        let mut flags = group.compiler[1..].to_vec();
        if stem.ends_with("_pie") {
            flags.retain(|flag| !["-static", "-fno-pie", "-no-pie"].contains(flag));
            flags.extend(["-static-pie", "-fpie"]);
        }
        command.args(flags).arg(&source).arg("-o").arg(output);
        succeed(command.current_dir(root()).env("XDG_CACHE_HOME", cache()));
    });
}

/// Has `make` write a new file for `path`, unless its stamp is `hash`.
pub(super) fn refresh(path: &Path, hash: u64, make: impl FnOnce(&Path)) {
    let (stamp, hash) = (path.with_extension("stamp"), hash.to_string());
    if path.exists() && fs::read_to_string(&stamp).is_ok_and(|old| old == hash) {
        return;
    }
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let scratch = tempfile::tempdir_in(cache()).unwrap();
    let new = scratch.path().join("new");
    make(&new);
    fs::rename(&new, path).unwrap();
    fs::write(&new, hash).unwrap();
    fs::rename(&new, stamp).unwrap();
}

pub(super) fn succeed(command: &mut Command) {
    let output = command.output();
    let output = output.unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}:\n{}", String::from_utf8_lossy(&output.stderr));
}
