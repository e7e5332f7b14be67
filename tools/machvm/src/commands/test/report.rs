//! What a person sees: a line as each program ends, the end of each failure's output, a summary.

use std::fmt::Arguments;
use std::io::{self, Write};
use std::time::Duration;

use super::case::{Case, Record, Tally, Verdict};
use crate::text::{self, Palette, Tone};

const MOST_LINES: usize = 20;
const LONGEST_LINE: usize = 400;

pub(super) struct Report {
    palette: Palette,
    total: usize,
    finished: usize,
    shows_output: bool,
}

impl Report {
    pub(super) fn new(total: usize, shows_output: bool) -> Self {
        Self { palette: Palette::of(&io::stdout()), total, finished: 0, shows_output }
    }

    pub(super) fn result(&mut self, record: &Record<'_>) {
        let Some(headline) = self.headline(record) else { return };
        self.finished += 1;
        let width = self.total.to_string().len();
        say(format_args!("[{:width$}/{}] {headline}", self.finished, self.total));
        let streams = [&record.console, &record.diagnostics];
        let lines = match streams {
            _ if self.shows_output => streams.map(|bytes| all_lines(bytes)).concat(),
            _ if record.verdict.is_failure() => streams.map(|bytes| last_lines(bytes)).concat(),
            [_, diagnostics] if record.lost_a_child => all_lines(diagnostics),
            _ => Vec::new(),
        };
        for line in lines {
            say(format_args!("    {} {line}", self.palette.paint(Tone::Faint, "|")));
        }
        record.notes.iter().for_each(|note| say(format_args!("    {note}")));
    }

    pub(super) fn still_running(&self, cases: &[&Case]) {
        let names: Vec<_> = cases.iter().map(|case| case.name.as_str()).collect();
        say(format_args!("still running: {}", names.join(", ")));
    }

    pub(super) fn summary(&self, records: &[Record<'_>], time: Duration) {
        say(format_args!(""));
        let failures = records.iter().filter(|record| record.verdict.is_failure());
        for headline in failures.filter_map(|record| self.headline(record)) {
            say(format_args!("{headline}"));
        }
        let tally @ Tally { passed, skipped, failed, errors, interrupted } = Tally::of(records);
        let mut counts = format!("{passed} passed, {} failed", failed + errors);
        if skipped > 0 {
            counts += &format!(", {skipped} skipped");
        }
        if interrupted > 0 {
            counts += &format!(", {interrupted} interrupted or not started");
        }
        let tone = if tally.is_success() { Tone::Good } else { Tone::Bad };
        say(format_args!("{} in {}", self.palette.paint(tone, &counts), duration(time)));
    }

    fn headline(&self, record: &Record<'_>) -> Option<String> {
        let (tone, word, reason) = match &record.verdict {
            Verdict::Passed if record.lost_a_child => {
                (Tone::Notice, "ok   ", ", though a child task died of an exception".to_owned())
            }
            Verdict::Skipped(_) => (Tone::Notice, "skip ", String::new()),
            Verdict::Passed => (Tone::Good, "ok   ", String::new()),
            Verdict::Failed(reason) => (Tone::Bad, "FAIL ", format!(": {reason}")),
            Verdict::Error(reason) => (Tone::Bad, "ERROR", format!(": {reason}")),
            Verdict::Interrupted => return None,
        };
        let (word, time) = (self.palette.paint(tone, word), duration(record.time));
        Some(format!("{word} {} ({time}){reason}", record.case.name))
    }
}

/// The exit status and the JUnit file stay right though nobody reads the report.
fn say(line: Arguments<'_>) {
    _ = writeln!(io::stdout(), "{line}");
}

fn duration(time: Duration) -> String {
    text::duration(time.as_nanos().try_into().unwrap_or(u64::MAX))
}

fn all_lines(bytes: &[u8]) -> Vec<String> {
    let lines = bytes.split_inclusive(|&byte| byte == b'\n');
    lines.map(|line| text::escape(line.trim_ascii_end())).collect()
}

/// The end of a guest's output, in lines that cannot command a terminal.
fn last_lines(bytes: &[u8]) -> Vec<String> {
    let lines: Vec<_> = bytes.split_inclusive(|&byte| byte == b'\n').collect();
    let (earlier, last) = lines.split_at(lines.len().saturating_sub(MOST_LINES));
    let printable = |line: &&[u8]| match line.trim_ascii_end().split_at_checked(LONGEST_LINE) {
        Some((start, [_, ..])) => text::escape(start) + "...",
        _ => text::escape(line.trim_ascii_end()),
    };
    let gap = (!earlier.is_empty()).then(|| "...".to_owned());
    gap.into_iter().chain(last.iter().map(printable)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_is_short_and_printable() {
        let output = format!("{}\x1b[2J\r\n{}", "early\n".repeat(99), "x".repeat(9999));
        let lines = last_lines(output.as_bytes());
        assert_eq!((lines.len(), lines[0].as_str()), (MOST_LINES + 1, "..."));
        assert_eq!(lines[MOST_LINES].len(), LONGEST_LINE + 3);
        assert!(!lines.concat().contains(char::is_control));
        assert!(last_lines(b"").is_empty());
    }
}
