//! The C kit on disk, with its library compiled: one directory for each kit and compiler.
//!
//! The directory's parent is the user's alone, as what is in it ends up in their programs. Every
//! file appears by a rename and is put back if it goes missing, so runs may overlap or be killed.

use std::fs::{self, DirBuilder, File};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io, thread};

use anyhow::{Context, ensure};
use tempfile::{NamedTempFile, TempDir};

use super::compiler::Compiler;

/// For the library and programs alike.
const TARGET_FLAGS: &str = "-nostdinc -fno-pie -fno-stack-protector -fasynchronous-unwind-tables \
    -U__linux__ -U__linux -Ulinux -U__gnu_linux__ -D__MACH__ -D__MACHVM__";

/// A thread that was started by `thread_set_state` may have a misaligned stack. Without tail calls,
/// a backtrace names the routine that the program called.
const LIBRARY_FLAGS: &str = "-c -g1 -std=gnu11 -ffreestanding -fno-strict-aliasing \
    -ffunction-sections -fdata-sections -mstackrealign -fno-optimize-sibling-calls";

/// The library's units, which are compiled side by side: the source, the object file, and how hard
/// the compiler tries. They take about as long as each other.
const UNITS: [(&str, &str, &str); 2] = [
    (machvm_c::LIBRARY_SOURCE, "library.o", "-O2"),
    (machvm_c::STANDARD_LIBRARY_SOURCE, "standard.o", "-O1"),
];
const MATH: &str = "math.o";

pub(super) struct Kit {
    directory: PathBuf,
    /// Where `directory` is if no cache could be used. It goes with this value.
    _scratch: Option<TempDir>,
}

impl Kit {
    /// Puts the headers and sources in the first cache that takes them.
    pub(super) fn unpack(compiler: &Compiler) -> anyhow::Result<Kit> {
        let files = machvm_c::files();
        let key =
            hash((&files, machvm_c::MATH_OBJECT, compiler, TARGET_FLAGS, LIBRARY_FLAGS, UNITS));
        let unpack_in = |parent: &Path| -> io::Result<PathBuf> {
            let directory = parent.join(&key);
            files
                .iter()
                .try_for_each(|(path, text)| place(&directory.join(path), text.as_bytes()))?;
            place(&directory.join(MATH), machvm_c::MATH_OBJECT)?;
            if !UNITS.iter().all(|(_, object, _)| directory.join(object).exists()) {
                tempfile::tempfile_in(&directory)?;
            }
            Ok(directory)
        };
        let cached = caches().find_map(|cache| claim(&cache).and_then(|()| unpack_in(&cache)).ok());
        if let Some(directory) = cached {
            return Ok(Kit { directory, _scratch: None });
        }
        let mut builder = tempfile::Builder::new();
        builder.prefix("machvm-cc-").permissions(fs::Permissions::from_mode(0o700));
        let remedy = "nowhere to unpack the C headers; set TMPDIR to a writable directory";
        let scratch = builder.tempdir().context(remedy)?;
        Ok(Kit { directory: unpack_in(scratch.path()).context(remedy)?, _scratch: Some(scratch) })
    }

    /// The compiler, set to compile for Mach.
    pub(super) fn command(&self, compiler: &Compiler) -> Command {
        let mut command = compiler.command();
        for directory in
            [machvm_c::INCLUDE_DIRECTORY].iter().chain(&machvm_c::OTHER_INCLUDE_DIRECTORIES)
        {
            command.arg("-isystem").arg(self.directory.join(directory));
        }
        command.arg("-idirafter").arg(&compiler.headers);
        command.args(TARGET_FLAGS.split_whitespace());
        if compiler.is_clang() {
            // Not every step uses all of our flags, and `-Werror` would make that fatal.
            command.arg("-Qunused-arguments");
        }
        command
    }

    /// A file with this text, and with `original`'s name so that its object file has that too.
    pub(super) fn stand_in(&self, original: &Path, text: &str) -> anyhow::Result<PathBuf> {
        let directory = self.directory.join("stubs").join(hash(text));
        let path = directory.join(original.file_name().unwrap_or_default());
        place(&path, text.as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    /// The library's object files, compiled now if this is their first use.
    pub(super) fn library(&self, compiler: &Compiler) -> anyhow::Result<Vec<PathBuf>> {
        let is_built = |object: &str| {
            fs::metadata(self.directory.join(object)).is_ok_and(|metadata| metadata.len() > 0)
        };
        let objects = UNITS.map(|(_, object, _)| object);
        if !objects.into_iter().all(is_built) {
            // The lock only saves work, so a file system without locks will do.
            let _lock = File::open(&self.directory).and_then(|file| file.lock().map(|()| file));
            thread::scope(|scope| {
                let missing = UNITS.into_iter().filter(|(_, object, _)| !is_built(object));
                let jobs: Vec<_> =
                    missing.map(|unit| scope.spawn(move || self.compile(compiler, unit))).collect();
                jobs.into_iter()
                    .try_for_each(|job| job.join().unwrap_or_else(|it| resume_unwind(it)))
            })?;
        }
        Ok(objects.into_iter().chain([MATH]).map(|object| self.directory.join(object)).collect())
    }

    fn compile(
        &self,
        compiler: &Compiler,
        (source, name, effort): (&str, &str, &str),
    ) -> anyhow::Result<()> {
        let object = NamedTempFile::new_in(&self.directory)?.into_temp_path();
        let mut command = self.command(compiler);
        command.args(LIBRARY_FLAGS.split_whitespace()).arg(effort);
        command.arg(self.directory.join(source)).arg("-o").arg(&object);
        // These would put the user's headers before the kit's, unknown to the cache's key.
        command.env_remove("CPATH").env_remove("C_INCLUDE_PATH");
        let output = command.stdin(Stdio::null()).output();
        let output = output.map_err(|error| compiler.cannot_run(&error))?;
        ensure!(
            output.status.success(),
            "{compiler} cannot compile machvm's C library; set CC to gcc or clang for x86-64\n{}",
            String::from_utf8_lossy(&output.stderr).trim_end()
        );
        File::open(&object)?.sync_all()?;
        object.persist(self.directory.join(name))?;
        Ok(())
    }
}

fn hash(value: impl Hash) -> String {
    format!("{:016x}", BuildHasherDefault::<DefaultHasher>::default().hash_one(value))
}

/// Where a cache may be, best first.
fn caches() -> impl Iterator<Item = PathBuf> {
    let absolute = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let home = absolute("HOME").filter(|home| fs::metadata(home).is_ok_and(|it| is_ours(&it)));
    let personal = absolute("XDG_CACHE_HOME").or(home.map(|home| home.join(".cache")));
    let temporary = env::temp_dir().join(format!("machvm-cc-{}", user()));
    personal.map(|cache| cache.join("machvm/cc")).into_iter().chain([temporary])
}

fn user() -> u32 {
    rustix::process::geteuid().as_raw()
}

fn is_ours(metadata: &fs::Metadata) -> bool {
    metadata.uid() == user()
}

/// Creates a directory that nobody else may enter, or checks that the existing one is such.
fn claim(directory: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let metadata = fs::symlink_metadata(directory)?;
    if metadata.is_dir() && is_ours(&metadata) && metadata.mode() & 0o077 == 0 {
        Ok(())
    } else {
        Err(io::ErrorKind::PermissionDenied.into())
    }
}

/// Makes the file at `path` hold `text`. One that already does is left alone.
fn place(path: &Path, text: &[u8]) -> io::Result<()> {
    if fs::read(path).is_ok_and(|present| present == text) {
        return Ok(());
    }
    let parent = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
    fs::create_dir_all(parent)?;
    let file = NamedTempFile::new_in(parent)?;
    fs::write(&file, text)?;
    file.persist(path)?;
    Ok(())
}
