//! A running guest, seen through its console.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// How long a guest may stay silent before it counts as hung.
const PATIENCE: Duration = Duration::from_secs(120);
/// The last line of each measured program.
pub(super) const DONE: &str = "= done";

/// Dropping it ends it.
pub(super) struct Guest {
    child: Child,
    pub(super) started: Instant,
    output: Receiver<(Instant, Vec<u8>)>,
    /// What it has printed, and when the last of that came.
    text: String,
    heard: Instant,
    /// How much of `text` has been waited for.
    seen: usize,
}

impl Guest {
    pub(super) fn start(command: &mut Command) -> Result<Self> {
        let started = Instant::now();
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut console = child.stdout.take().context("no pipe")?;
        let (sender, output) = mpsc::channel();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = console.read(&mut buffer)
                && sender.send((Instant::now(), buffer[..length].to_vec())).is_ok()
            {}
        });
        Ok(Self { child, started, output, text: String::new(), heard: started, seen: 0 })
    }

    pub(super) fn until_done(command: &mut Command) -> Result<Self> {
        let mut guest = Self::start(command)?;
        guest.wait_for(DONE)?;
        Ok(guest)
    }

    /// Waits for the next `words`, and says when they came.
    pub(super) fn wait_for(&mut self, words: &str) -> Result<Instant> {
        loop {
            if let Some(position) = self.text[self.seen..].find(words) {
                self.seen += position + words.len();
                return Ok(self.heard);
            }
            let (heard, bytes) = self.output.recv_timeout(PATIENCE).with_context(|| {
                format!("the guest ended or hung before {words:?}. It printed:\n{}", self.text)
            })?;
            self.text += &String::from_utf8_lossy(&bytes);
            self.heard = heard;
        }
    }

    pub(super) fn type_line(&mut self, line: &str) -> Result<()> {
        Ok(writeln!(self.child.stdin.as_ref().context("no pipe")?, "{line}")?)
    }

    pub(super) fn reading(&self, what: &str) -> Result<f64> {
        reading(&self.text, what)
            .with_context(|| format!("the guest printed no {what:?}, but:\n{}", self.text))
    }

    /// Its process's directory in /proc.
    pub(super) fn process(&self) -> PathBuf {
        format!("/proc/{}", self.child.id()).into()
    }

    /// Ends its process, whose exit would compete with the next measurement, and keeps the readings.
    pub(super) fn end(&mut self) -> &Self {
        _ = self.child.kill();
        _ = self.child.wait();
        self
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.end();
    }
}

/// The number in the line `= what: number`. On GNU Mach the first follows the kernel's own words.
fn reading(text: &str, what: &str) -> Option<f64> {
    text.split_once(&format!("= {what}: "))?.1.lines().next()?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_is_found_by_its_whole_name() {
        let text = "start a: = more files: 7\r\r\n= files: 5\n= pages: none\n";
        assert_eq!(reading(text, "files"), Some(5.0));
        assert_eq!(reading(text, "more files"), Some(7.0));
        assert_eq!(reading(text, "pages"), None);
    }
}
