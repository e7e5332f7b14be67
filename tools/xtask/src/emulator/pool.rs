//! Several emulators, which share out the tests of an executable because each has one processor.

use std::io::{self, Write};
use std::process::Command;
use std::thread;

use anyhow::Result;

use super::{Emulator, Input, Vendor};
use crate::workspace::Workspace;

/// Each may come to use 3 GiB.
const MOST_EMULATORS: usize = 4;

pub(crate) struct Pool(Vec<Emulator>);

impl Pool {
    /// Boots one for each of the host's processors.
    pub(crate) fn boot(
        workspace: &Workspace,
        vendor: Vendor,
        parameters: &[String],
    ) -> Result<Self> {
        let count = thread::available_parallelism().map_or(1, usize::from).min(MOST_EMULATORS);
        (0..count)
            .map(|_| Emulator::boot(workspace, vendor, parameters, Input::Empty))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// Runs the named `tests` of the executable that `command` starts. Returns whether all passed.
    pub(crate) fn test(&mut self, command: impl Fn() -> Command, tests: &[&str]) -> Result<bool> {
        let shares = deal(tests, self.0.len());
        thread::scope(|scope| {
            let start = |(emulator, share): (_, Vec<_>)| {
                let mut command = command();
                command.arg("--exact").args(share);
                scope.spawn(move || {
                    Emulator::run(emulator, &command, &mut Lines::default(), &mut io::stderr())
                })
            };
            let runs: Vec<_> = self.0.iter_mut().zip(shares).map(start).collect();
            let statuses = runs.into_iter().map(|run| run.join().expect("a relay panicked"));
            Ok(statuses.collect::<Result<Vec<_>>>()?.iter().all(|status| *status == 0))
        })
    }
}

/// Deals `tests` like cards into at most `hands` shares. None is empty, which would mean all tests.
fn deal<'a>(tests: &[&'a str], hands: usize) -> Vec<Vec<&'a str>> {
    let hand = |first| tests[first..].iter().copied().step_by(hands).collect();
    (0..hands.min(tests.len())).map(hand).collect()
}

/// Standard output, written in whole lines so that those of several emulators do not mix.
#[derive(Default)]
struct Lines(Vec<u8>);

impl Write for Lines {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend(bytes);
        let whole = self.0.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        io::stdout().write_all(self.0.drain(..whole).as_slice())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        _ = io::stdout().write_all(&self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_test_is_dealt_once_and_no_hand_is_empty() {
        assert_eq!(deal(&["a", "b", "c"], 2), [vec!["a", "c"], vec!["b"]]);
        assert_eq!(deal(&["a"], 4), [["a"]]);
        assert!(deal(&[], 2).is_empty());
    }
}
