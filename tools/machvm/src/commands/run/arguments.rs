//! The command line of `machvm run`, and the VM that it describes.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use machvm_vmm::{Builder, Disk, DiskMode, Program};

use super::Options;
use crate::text::shown;

#[derive(clap::Args)]
#[command(
    override_usage = "machvm run [OPTIONS] PROGRAM [ARG]...\n       \
                      machvm run [OPTIONS] --boot-script FILE",
    after_help = "\
In an ARG, '${host-port}' and '${device-port}' become the names of send rights to the privileged
host port and the master device port.

The exit status is the program's, or 123 for a deadlock, 124 for a timeout, 125 if machvm failed,
126 if the program cannot be run, 127 if it does not exist, or 128 + a signal for an exception."
)]
pub(crate) struct Arguments {
    /// Pass each key to the guest as it is typed, without echo. With --boot-script even Ctrl-C
    /// and Ctrl-Z pass, and Ctrl-] ends the VM
    #[arg(long, conflicts_with = "detach")]
    pub(super) raw: bool,
    /// Leave out the three servers, so that the registered ports start out null
    #[arg(long)]
    bare: bool,
    /// Start another program as a task of its own, with arguments as in 'PROGRAM ARG'; repeatable
    #[arg(long, value_name = "PROGRAM")]
    with: Vec<PathBuf>,
    /// Start PROGRAM only once this name is checked in with the name server; repeatable
    #[arg(long, value_name = "NAME", conflicts_with = "bare")]
    pub(super) wait_for: Vec<OsString>,
    /// Add a raw disk image as hd0, hd1 and so on: read-only with ro, or forgetting writes with
    /// discard; repeatable
    #[arg(long, value_name = "FILE[,ro|,discard]")]
    disk: Vec<OsString>,
    /// Start the tasks of a GRUB script's `module` lines instead of PROGRAM
    #[arg(long, value_name = "FILE", conflicts_with = "command")]
    pub(super) boot_script: Option<PathBuf>,
    /// A static x86-64 ELF program, and its arguments
    #[arg(
        value_name = "PROGRAM",
        required_unless_present = "boot_script",
        trailing_var_arg = true
    )]
    command: Vec<OsString>,
    #[command(flatten)]
    pub(super) options: Options,
}

/// The program and the arguments in a `--with`. The path of a file is never split.
pub(crate) fn companion_words(text: &Path) -> Result<Vec<OsString>> {
    if text.exists() {
        return Ok(vec![text.into()]);
    }
    let words = split(text.as_os_str().as_bytes());
    let words = words.with_context(|| format!("--with {}: a quote is not closed", shown(text)))?;
    Ok(words.into_iter().map(OsString::from_vec).collect())
}

/// Splits at blanks outside quotes. A backslash is special only before a blank or a quote, and
/// not between single quotes.
fn split(text: &[u8]) -> Option<Vec<Vec<u8>>> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<Vec<u8>>, None);
    let mut bytes = text.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        if quote.is_none() && byte.is_ascii_whitespace() {
            words.extend(word.take());
            continue;
        }
        let word = word.get_or_insert_default();
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(opening), _) if opening == byte => quote = None,
            (None, b'\\') => word.push(bytes.next_if(|it| b" \"'".contains(it)).unwrap_or(byte)),
            (Some(b'"'), b'\\') => word.push(bytes.next_if_eq(&b'"').unwrap_or(byte)),
            _ => word.push(byte),
        }
    }
    words.extend(word);
    quote.is_none().then_some(words)
}

fn companion(text: &Path) -> Result<Program> {
    let words = companion_words(text)?;
    let (program, arguments) = words.split_first().context("--with needs a program")?;
    // What was meant may be a path with blanks, so an error shows all of it.
    let path = if Path::new(program).exists() { Path::new(program) } else { text };
    Ok(Program::open(path)?.arguments(arguments))
}

fn disk(text: &OsStr) -> Result<Disk> {
    let modes = [
        (",ro", DiskMode::ReadOnly),
        (",discard", DiskMode::Discard),
        (",rw", DiskMode::ReadWrite),
    ];
    let split =
        |(suffix, mode): (&str, _)| Some((text.as_bytes().strip_suffix(suffix.as_bytes())?, mode));
    let (path, mode) =
        modes.into_iter().find_map(split).unwrap_or((text.as_bytes(), DiskMode::ReadWrite));
    let path = Path::new(OsStr::from_bytes(path));
    let is_misspelt = !path.exists() && path.as_os_str().as_bytes().contains(&b',');
    ensure!(!is_misspelt, "{} does not exist; write FILE, FILE,ro or FILE,discard", shown(path));
    Ok(Disk::open(path, mode)?)
}

impl Arguments {
    /// Reads every file that the command line names.
    pub(super) fn builder(&self) -> Result<Builder> {
        let mut builder = match (&self.boot_script, self.command.split_first()) {
            (Some(script), _) => Builder::boot_script(script)?,
            (None, Some((program, words))) => {
                let program = Program::open(program).map_err(|error| self.advise(error))?;
                Builder::new(program.arguments(words))
            }
            (None, None) => anyhow::bail!("name a program to run"),
        };
        for program in &self.with {
            builder = builder.with(companion(program)?);
        }
        for text in &self.disk {
            builder = builder.disk(disk(text)?);
        }
        for (name, value) in &self.options.env {
            builder = builder.env(name, value);
        }
        Ok(builder.bare(self.bare))
    }

    /// Points out `--trace FILE PROGRAM`, in which `FILE` is taken for the program.
    fn advise(&self, error: machvm_vmm::Error) -> anyhow::Error {
        let program_follows = || self.command.get(1).is_some_and(|it| Program::open(it).is_ok());
        if self.options.debugging.traces_to_standard_error() && program_follows() {
            return anyhow::Error::new(error).context("to trace to a file, write --trace=FILE");
        }
        error.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_keep_blanks_and_nothing_else_is_special() {
        let words = split(br#" a\ b 'c "d'e "" "it's \"x\"" ${host-port} #1 c:\x "#).unwrap();
        let expected = ["a b", "c \"de", "", "it's \"x\"", "${host-port}", "#1", r"c:\x"];
        assert_eq!(words, expected.map(str::as_bytes));
        assert_eq!(split(b"it's"), None);
    }
}
