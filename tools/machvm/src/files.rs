//! Where a command's outputs go: `-` is standard output, and no output may destroy an input.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{self, Path};

use anyhow::{Result, ensure};
use machvm_vmm::Client;

use crate::text::shown;

/// The same for every name and link of a file.
pub(crate) type Identity = (u64, u64);

/// `None` for what writing does not destroy, such as a pipe or a terminal.
fn identity(file: &Metadata) -> Option<Identity> {
    if file.file_type().is_block_device() {
        return Some((file.rdev(), 0));
    }
    file.is_file().then(|| (file.dev(), file.ino()))
}

/// The files that a command reads, and those that it is to write.
#[derive(Default)]
pub(crate) struct Files {
    pub(crate) inputs: Vec<Identity>,
    /// Each as its directory and its name, since it may not exist yet.
    outputs: Vec<(Identity, OsString)>,
}

impl Files {
    /// Standard input counts too.
    pub(crate) fn reading(paths: impl IntoIterator<Item: AsRef<Path>>) -> Self {
        let standard = duplicate(io::stdin()).and_then(|file| file.metadata());
        let files = paths.into_iter().map(fs::metadata).chain([standard]);
        Self { inputs: files.filter_map(|it| identity(&it.ok()?)).collect(), ..Self::default() }
    }

    /// What a running VM was made from.
    pub(crate) fn of(vm: &mut Client) -> Result<Self> {
        Ok(Self { inputs: vm.inputs()?, ..Self::default() })
    }

    /// Call this before an output is opened.
    pub(crate) fn will_write(&mut self, path: &Path) -> Result<()> {
        let found = fs::metadata(path).ok().map(|file| identity(&file));
        if is_standard(path) || found == Some(None) {
            return Ok(());
        }
        let name = shown(path);
        ensure!(
            !found.flatten().is_some_and(|it| self.inputs.contains(&it)),
            "{name} is an input, which the output would overwrite; name another file"
        );
        let Some(place) = place(path) else { return Ok(()) };
        ensure!(
            !self.outputs.contains(&place),
            "two outputs would go to {name}; name another file"
        );
        self.outputs.push(place);
        Ok(())
    }
}

fn place(path: &Path) -> Option<(Identity, OsString)> {
    let path = fs::canonicalize(path).or_else(|_| path::absolute(path)).ok()?;
    let directory = fs::metadata(path.parent()?).ok()?;
    Some(((directory.dev(), directory.ino()), path.file_name()?.to_owned()))
}

/// Whether a path stands for a standard stream.
pub(crate) fn is_standard(path: impl AsRef<Path>) -> bool {
    path.as_ref().as_os_str() == "-"
}

/// An output's name in a message.
pub(crate) fn name(path: &Path) -> String {
    if is_standard(path) { "standard output".to_owned() } else { shown(path) }
}

pub(crate) fn create(path: &Path) -> io::Result<File> {
    if is_standard(path) { duplicate(io::stdout()) } else { File::create(path) }
}

/// Gives the caller standard output to itself. Whatever else is printed goes to standard error.
pub(crate) fn take_standard_output() -> io::Result<File> {
    let file = duplicate(io::stdout())?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok(file)
}

pub(crate) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}
