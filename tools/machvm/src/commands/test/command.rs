//! The command line that runs one program, and the files that all of those read.

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use machvm_hurd::Share;

use super::Arguments;
use super::case::Case;
use crate::commands::run::companion_words;

/// Joined to its option, a value may start with a dash.
fn option(name: &str, value: impl AsRef<OsStr>) -> OsString {
    OsString::from_iter([format!("--{name}=").as_ref(), value.as_ref()])
}

impl Arguments {
    pub(super) fn subcommand(&self) -> &'static str {
        if self.hurd { "hurd" } else { "run" }
    }

    /// The arguments of `machvm`.
    pub(super) fn words(&self, case: &Case, dump: &Path) -> Vec<OsString> {
        let mut words = vec![self.subcommand().into(), option("dump", dump)];
        words.push(option("timeout", self.timeout.as_secs_f64().to_string()));
        words.extend(self.memory.map(|bytes| option("memory", format!("{bytes}b"))));
        let variable = |(name, value): &(OsString, OsString)| [&**name, value].join("=".as_ref());
        words.extend(self.env.iter().map(|pair| option("env", variable(pair))));
        words.extend(self.with.iter().map(|program| option("with", program)));
        words.extend(self.wait_for.iter().map(|name| option("wait-for", name)));
        words.extend(self.image.iter().map(|image| option("image", image)));
        words.extend(self.share.iter().map(|share| option("share", share)));
        words.extend(self.bare.then(|| "--bare".into()));
        let (share, program) = self.hurd.then(|| self.in_guest(&case.program)).flatten().unzip();
        words.extend(share.flatten().map(|share| option("share", share)));
        let program = program.unwrap_or_else(|| case.program.clone());
        words.extend(["--".into(), program.into()]);
        words.extend(self.arguments.iter().cloned());
        words
    }

    /// A share for a program that is in none yet, and the program's path on the Hurd.
    fn in_guest(&self, program: &Path) -> Option<(Option<OsString>, PathBuf)> {
        // The Hurd would look for a bare name on its PATH.
        let relative = Path::new(".").join(program);
        let Ok(real) = program.canonicalize() else { return Some((None, relative)) };
        let here = env::current_dir().ok().map(|it| (it.clone(), it));
        let shares = self.share.iter().filter_map(|text| Share::parse(text).ok());
        let mut places = here.into_iter().chain(shares.map(|it| (it.host, it.guest)));
        if let Some(path) =
            places.find_map(|(host, guest)| Some(guest.join(real.strip_prefix(host).ok()?)))
        {
            return Some((None, path));
        }
        let share = OsString::from_iter([real.parent()?.as_os_str(), ":/programs:ro".as_ref()]);
        Some((Some(share), Path::new("/programs").join(real.file_name()?)))
    }

    pub(super) fn inputs(&self, cases: &[Case]) -> Vec<PathBuf> {
        let companions =
            self.with.iter().filter_map(|it| companion_words(it).ok()?.into_iter().next());
        let image = self.image.clone().or_else(|| env::var_os("MACHVM_HURD").map(PathBuf::from));
        let programs = cases.iter().map(|case| case.program.clone());
        programs.chain(companions.map(PathBuf::from)).chain(image).collect()
    }
}
