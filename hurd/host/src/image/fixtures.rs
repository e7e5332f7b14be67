//! What a distribution's installer and start-up scripts would have put in place.
//!
//! Deciding here what is missing saves the guest a look-up for each that is not.

use super::{Image, Refusal};
use crate::wire::{Fixture, Kind, TERMINAL_MASTER, TERMINAL_SLAVE};

const DIRECTORIES: [(&str, u32); 5] = [
    ("/dev", 0o755),
    ("/dev/shm", 0o1777),
    ("/proc", 0o555),
    ("/servers/socket", 0o755),
    ("/tmp", 0o1777),
];

/// One whose program the image lacks is left out.
const TRANSLATORS: [(&str, &str); 10] = [
    ("/servers/socket/1", "/hurd/pflocal"),
    ("/servers/socket/2", "/hurd/pfinet"),
    ("/dev/null", "/hurd/null"),
    ("/dev/full", "/hurd/null --full"),
    ("/dev/zero", "/hurd/storeio -Tzero"),
    ("/dev/random", "/hurd/random"),
    ("/dev/urandom", "/hurd/random"),
    ("/dev/tty", "/hurd/magic tty"),
    ("/dev/fd", "/hurd/magic --directory fd"),
    ("/proc", "/hurd/procfs --compatible"),
];

const LINKS: [(&str, &str); 3] =
    [("/dev/stdin", "fd/0"), ("/dev/stdout", "fd/1"), ("/dev/stderr", "fd/2")];

const TERMINAL: &str = "/hurd/term";
const DEFAULT_PAGER: &[u8] = b"/hurd/mach-defpager";

impl Image {
    pub(super) fn fixtures(&self, has_terminal: bool) -> Result<Vec<(Vec<u8>, Fixture)>, Refusal> {
        let missing = DIRECTORIES.into_iter().filter(|(path, _)| !self.has(path.as_bytes()));
        let mut fixtures: Vec<_> = missing
            .map(|(path, mode)| (self.destination(path), Fixture::Directory(mode)))
            .collect();

        let terminal = format!("{TERMINAL} {TERMINAL_MASTER} pty-master {TERMINAL_SLAVE}");
        let terminal = has_terminal.then_some((TERMINAL_MASTER, &*terminal));
        if has_terminal && !self.has(TERMINAL.as_bytes()) {
            return Err(Refusal::Lacks(TERMINAL.into()));
        }
        if has_terminal && !self.has(TERMINAL_SLAVE.as_bytes()) {
            fixtures.push((TERMINAL_SLAVE.into(), Fixture::File));
        }
        for (path, command) in TRANSLATORS.into_iter().chain(terminal) {
            let program = command.split(' ').next().unwrap_or_default();
            if !self.is_translated(path) && self.has(program.as_bytes()) {
                let command = command.replace(' ', "\0") + "\0";
                fixtures.push((self.destination(path), Fixture::Translator(command.into())));
            }
        }
        let missing = |(path, _): &(&str, _)| self.root.look_up(path.as_bytes(), false).is_none();
        let links = LINKS.into_iter().filter(missing);
        fixtures.extend(links.map(|(path, target)| (path.into(), Fixture::Link(target.into()))));
        Ok(fixtures)
    }

    /// A translator on `/tmp` is `tmpfs`, which keeps its files with the default pager.
    pub(super) fn default_pager(&self) -> Option<Vec<u8>> {
        (self.is_translated("/tmp") && self.has(DEFAULT_PAGER)).then(|| DEFAULT_PAGER.into())
    }

    fn is_translated(&self, path: &str) -> bool {
        self.root.look_up(path.as_bytes(), true).is_some_and(|it| self.root.has_translator(&it))
    }

    /// The path itself, or where it leads if it is a link, as `/dev/shm` is in Debian.
    fn destination(&self, path: &str) -> Vec<u8> {
        let link = self.root.look_up(path.as_bytes(), false).filter(|it| it.kind() == Kind::Link);
        match link.and_then(|link| self.root.contents(&link)) {
            Some(target) if target.starts_with(b"/") => target,
            Some(target) => [path.trim_end_matches(|it| it != '/').as_bytes(), &target].concat(),
            None => path.into(),
        }
    }
}
