//! Boot scripts: the `module` lines with which GRUB starts GNU Mach's first tasks.
//!
//! [`grub`] or [`legacy`] runs the script as GRUB would, up to the [`Boot`] that it hands over.
//! [`modules`] gives that GNU Mach's meaning, and [`files`] reads the files that it names.

mod condition;
mod files;
mod grub;
mod legacy;
mod modules;
mod syntax;
#[cfg(test)]
mod tests;
mod text;

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use modules::Module;

use crate::error::{self, Error, shown};
use crate::program::{Program, base_name};

const SIZE_LIMIT: usize = 1 << 20;

/// What a script starts.
pub(crate) struct Script {
    /// In order. There is at least one.
    pub(crate) programs: Vec<Program>,
    /// Each one's name, and what it holds.
    pub(crate) ramdisks: Vec<(PathBuf, File)>,
}

/// What is wrong with a script, and where.
#[derive(Debug, PartialEq, Eq)]
pub struct Mistake {
    line: usize,
    problem: String,
}

impl Mistake {
    fn new(line: usize, problem: impl Into<String>) -> Self {
        Self { line, problem: problem.into() }
    }
}

/// Reads a file that a script names, as far as a script may be long.
type Files<'a> = &'a dyn Fn(&[u8]) -> Option<Vec<u8>>;

/// A word as a command gets it, and the line on which it starts.
#[derive(Clone, Debug)]
struct Word {
    line: usize,
    text: Vec<u8>,
}

impl Word {
    fn is(&self, text: &str) -> bool {
        self.text == text.as_bytes()
    }
}

/// Where a module's bytes come from.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Source {
    line: usize,
    file: Vec<u8>,
    /// Whether gzip's compression is undone.
    unpacks: bool,
}

/// A `module` command.
struct Line {
    source: Source,
    words: Vec<Word>,
}

/// What GRUB has loaded.
#[derive(Default)]
struct Boot {
    /// The kernel's arguments.
    kernel: Option<Vec<Word>>,
    modules: Vec<Line>,
    naming: Naming,
}

/// Where a module's `argv[0]` comes from.
#[derive(Clone, Copy, Default, PartialEq)]
enum Naming {
    /// The file, as in GRUB Legacy.
    File,
    /// The word after the file, as in GRUB 2.
    Word,
    /// Whichever looks like a name, in a script that neither of them would boot.
    #[default]
    Either,
}

impl Boot {
    const KERNELS: [&str; 3] = ["multiboot", "multiboot2", "kernel"];
    const MODULES: [&str; 3] = ["module", "module2", "modulenounzip"];

    fn is_loader(name: &Word) -> bool {
        Self::KERNELS.iter().chain(&Self::MODULES).any(|it| name.is(it))
    }

    /// Carries out a command that loads a kernel or a module, and ignores any other.
    fn load(&mut self, command: &[Word]) -> Result<(), Mistake> {
        let Some((name, words)) = command.split_first() else { return Ok(()) };
        // GRUB's own options stand before the file.
        let (options, words) =
            words.split_at(words.iter().take_while(|word| word.text.starts_with(b"--")).count());
        let arguments = words.get(1..).unwrap_or_default().to_vec();
        if Self::KERNELS.iter().any(|it| name.is(it)) {
            if self.kernel.replace(arguments).is_some() {
                self.modules.clear();
            }
            if self.naming == Naming::Either && !name.is("kernel") {
                self.naming = Naming::Word;
            }
        } else if Self::is_loader(name) {
            let line = name.line;
            let file = words.first().ok_or_else(|| Mistake::new(line, "`module` needs a file"))?;
            let unpacks = !name.is("modulenounzip") && !options.iter().any(|it| it.is("--nounzip"));
            let source = Source { line, file: file.text.clone(), unpacks };
            self.modules.push(Line { source, words: arguments });
        }
        Ok(())
    }

    /// Checks the entry that the `default` on `line` has chosen.
    fn check_default(self, line: usize) -> Result<Boot, Mistake> {
        let problem = "the default entry has no `module` line; choose one that boots Mach";
        if self.modules.is_empty() { Err(Mistake::new(line, problem)) } else { Ok(self) }
    }
}

/// The tasks of a script that has no other file beside it. There is at least one.
pub fn parse(file: &[u8]) -> Result<Vec<Module>, Mistake> {
    interpret(file, &|_| None).map(|(modules, _)| modules)
}

fn interpret(file: &[u8], files: Files<'_>) -> Result<(Vec<Module>, Vec<Source>), Mistake> {
    let text = text::decode(file)?;
    modules::interpret(&legacy::run(&text).unwrap_or_else(|| grub::run(&text, files))?)
}

pub(crate) fn read(script: &Path) -> error::Result<Script> {
    let name = shown(script);
    let text = files::start_of(script, SIZE_LIMIT + 1)
        .map_err(|error| Error::invalid(format!("cannot read the boot script {name}: {error}")))?;
    if text.len() > SIZE_LIMIT {
        return Err(Error::invalid(format!("{name} is over 1 MiB, too large for a boot script")));
    }
    let place = |line| format!("{name}, line {line}");
    let beside = |file: &[u8]| {
        let path = Some(files::locate(script, file)).filter(|path| path.is_file())?;
        files::start_of(&path, SIZE_LIMIT).ok()
    };
    let (modules, ramdisks) = interpret(&text, &beside)
        .map_err(|mistake| Error::invalid(mistake.problem).at(place(mistake.line)))?;

    let mut images = HashMap::new();
    let mut programs = Vec::new();
    for Module { source, name, arguments, resumed } in modules {
        let key = (files::locate(script, &source.file), source.unpacks);
        let image = match images.get(&key) {
            Some(image) => Arc::clone(image),
            None => Arc::new(
                files::program(&key.0, key.1).map_err(|error| error.at(place(source.line)))?,
            ),
        };
        images.insert(key, Arc::clone(&image));
        let task_name = base_name(&name).to_vec();
        programs.push(Program { image, task_name, arguments, suspended: !resumed });
    }
    let ramdisks = ramdisks.into_iter().map(|Source { line, file, unpacks }| {
        let path = files::locate(script, &file);
        let file = files::ramdisk(&path, unpacks).map_err(|error| error.at(place(line)))?;
        Ok((path, file))
    });
    Ok(Script { programs, ramdisks: ramdisks.collect::<error::Result<_>>()? })
}
