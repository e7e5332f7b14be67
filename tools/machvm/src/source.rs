//! Where a view gets its snapshot: a running VM or a dump. Also which tasks an argument means.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use machvm_abi::inspect::{Detail, Scope, Snapshot, Task};
use machvm_vmm::dump::{self, Dump};
use machvm_vmm::{Client, ErrorKind};

use crate::files::{self, Files};
use crate::msgids;
use crate::text::{self, shown};
use crate::views::System;

pub(crate) enum Source {
    Live(Client),
    Dump(Box<Dump>, PathBuf),
}

impl Source {
    /// A running VM of that name, or else a file. Without a name, the only VM.
    pub(crate) fn open(argument: Option<&OsStr>) -> Result<Source> {
        let Some(argument) = argument else { return Ok(Source::Live(Client::connect(None)?)) };
        if argument.as_bytes().contains(&b'/') || files::is_standard(argument) {
            return Source::read(argument);
        }
        // A dump must open even where there can be no directory of control sockets.
        match Client::connect(Some(&argument.to_string_lossy())) {
            Ok(client) => Ok(Source::Live(client)),
            Err(_) if is_dump(argument) => Source::read(argument),
            Err(error) if error.kind() != ErrorKind::NoSuchVm => Err(error.into()),
            Err(_) if Path::new(argument).exists() => Source::read(argument),
            Err(_) => bail!(
                "no running VM or dump file is named {}; `machvm list` shows the VMs",
                shown(argument)
            ),
        }
    }

    fn read(path: &OsStr) -> Result<Source> {
        let file =
            if files::is_standard(path) { files::duplicate(io::stdin()) } else { File::open(path) };
        let dump = file.map_err(dump::Error::Io).and_then(Dump::read);
        let dump = dump.map_err(|error| anyhow!("{} {error}", shown(path)))?;
        Ok(Source::Dump(Box::new(dump), path.into()))
    }

    /// The files that no output may overwrite.
    pub(crate) fn files(&mut self) -> Result<Files> {
        match self {
            Source::Live(client) => Files::of(client),
            Source::Dump(_, path) => Ok(Files::reading([path])),
        }
    }

    /// One moment, with at least this detail.
    pub(crate) fn take(self, detail: Detail) -> Result<Moment> {
        Ok(Moment::of(match self {
            Source::Live(mut client) => client.dump(detail)?,
            Source::Dump(dump, _) => *dump,
        }))
    }

    /// The detail that covers the tasks which an argument means, if it means any.
    fn scope(&mut self, task: &OsStr) -> Result<Option<Scope>> {
        let scope = |snapshot: &Snapshot| match matching(snapshot, task)[..] {
            [] => None,
            [only] => Some(Scope::Task(only.id)),
            _ => Some(Scope::All),
        };
        Ok(match self {
            Source::Live(client) => scope(&client.dump(Detail::default())?.snapshot),
            Source::Dump(dump, _) => scope(&dump.snapshot),
        })
    }
}

fn is_dump(path: &OsStr) -> bool {
    let mut magic = [0; dump::MAGIC.len()];
    let read = |mut file: File| file.read_exact(&mut magic);
    Path::new(path).is_file() && File::open(path).and_then(read).is_ok() && magic == dump::MAGIC
}

/// The task with this id or, failing that, all with this name, as it is or as views show it.
fn matching<'a>(snapshot: &'a Snapshot, wanted: &OsStr) -> Vec<&'a Task> {
    let id = wanted.to_str().and_then(|text| text.parse().ok());
    if let Some(task) = snapshot.tasks.iter().find(|task| Some(task.id.0) == id) {
        return vec![task];
    }
    let named =
        |task: &&Task| task.name == wanted.as_bytes() || wanted == &*text::escape(&task.name);
    snapshot.tasks.iter().filter(named).collect()
}

fn no_such_task(task: &OsStr) -> anyhow::Error {
    anyhow!("no task has the id or name {}; `machvm ps` shows the tasks", shown(task))
}

/// A snapshot, and how its VM ended if it has.
pub(crate) struct Moment(Dump);

impl Moment {
    pub(crate) fn of(mut dump: Dump) -> Moment {
        msgids::learn(std::mem::take(&mut dump.annotations.routines));
        Moment(dump)
    }

    pub(crate) fn snapshot(&self) -> &Snapshot {
        &self.0.snapshot
    }

    pub(crate) fn system(&self) -> System<'_> {
        System::new(&self.0.snapshot, self.0.ending.as_ref()).annotated(&self.0.annotations)
    }

    /// The tasks that an argument means, or all without one.
    pub(crate) fn tasks(&self, wanted: Option<&OsStr>) -> Result<Vec<&Task>> {
        let Some(wanted) = wanted else { return Ok(self.0.snapshot.tasks.iter().collect()) };
        let tasks = matching(&self.0.snapshot, wanted);
        if tasks.is_empty() { Err(no_such_task(wanted)) } else { Ok(tasks) }
    }
}

/// The arguments of a view that can be narrowed to a task.
#[derive(clap::Args)]
pub(crate) struct Subject {
    /// A running VM or a dump file; may be left out if only one VM is running
    #[arg(value_name = "NAME|DUMP")]
    source: Option<OsString>,
    /// A task's id or name [default: every task]
    task: Option<OsString>,
}

/// A [`Subject`] that has been found.
pub(crate) struct Target {
    pub(crate) source: Source,
    pub(crate) task: Option<OsString>,
    /// Covers the tasks that `task` means.
    pub(crate) scope: Scope,
}

impl Subject {
    /// A lone argument is a VM or a dump if there is one of that name, and otherwise a task.
    pub(crate) fn find(self) -> Result<Target> {
        match (Source::open(self.source.as_deref()), self.task) {
            (Ok(source), None) => Ok(Target { source, task: None, scope: Scope::All }),
            (Ok(mut source), Some(task)) => {
                let scope = source.scope(&task)?.ok_or_else(|| no_such_task(&task))?;
                Ok(Target { source, task: Some(task), scope })
            }
            (Err(error), Some(_)) => Err(error),
            (Err(error), None) => match self.source {
                Some(lone) if !is_dump(&lone) && !files::is_standard(&lone) => {
                    Subject::find_task(lone, error)
                }
                _ => Err(error),
            },
        }
    }

    fn find_task(task: OsString, otherwise: anyhow::Error) -> Result<Target> {
        let is_path = task.as_bytes().contains(&b'/') || Path::new(&task).exists();
        let mut source = match Client::connect(None) {
            Ok(client) => Source::Live(client),
            Err(several) if several.kind() == ErrorKind::InvalidInput && !is_path => {
                bail!("no VM is named {}, and {several}", shown(&task))
            }
            Err(_) => return Err(otherwise),
        };
        match source.scope(&task)? {
            Some(scope) => Ok(Target { source, task: Some(task), scope }),
            None if is_path => Err(otherwise),
            None => bail!(
                "no VM, dump file or task is named {}; `machvm list` and `machvm ps` show them",
                shown(&task)
            ),
        }
    }
}
