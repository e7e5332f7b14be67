//! Results as JUnit XML. The document is well formed whatever bytes a guest prints.

use std::fmt::{self, Display, Write};
use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};

use super::case::{Record, Tally, Verdict};
use crate::files;
use crate::text::shown;

/// Makes the report's file, empty, and the folders above it.
pub(super) fn create(path: &Path) -> Result<File> {
    if files::is_standard(path) {
        return Ok(files::take_standard_output()?);
    }
    (path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(path)))
        .with_context(|| format!("cannot write the JUnit report {}", shown(path)))
}

pub(super) fn document(records: &[Record<'_>], time: Duration) -> String {
    let Tally { skipped, failed, errors, interrupted, .. } = Tally::of(records);
    let skipped = skipped + interrupted;
    let (tests, time) = (records.len(), time.as_secs_f64());
    let totals = format!(
        r#"name="machvm" tests="{tests}" failures="{failed}" errors="{errors}" time="{time:.3}""#
    );
    let cases: String = records.iter().map(test_case).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites {totals}>
  <testsuite {totals} skipped="{skipped}">
{cases}  </testsuite>
</testsuites>
"#
    )
}

fn test_case(record: &Record<'_>) -> String {
    let (name, time) = (escape(record.case.name.as_bytes()), record.time.as_secs_f64());
    let mut xml =
        format!("    <testcase classname=\"machvm\" name=\"{name}\" time=\"{time:.3}\">\n");
    let problem = match &record.verdict {
        Verdict::Passed => None,
        Verdict::Failed(reason) => Some(("failure", reason.clone())),
        Verdict::Error(reason) => Some(("error", reason.clone())),
        Verdict::Interrupted => Some(("skipped", "the run was interrupted".to_owned())),
        Verdict::Skipped(status) => Some(("skipped", format!("it exited with status {status}"))),
    };
    if let Some((tag, reason)) = problem {
        let notes = record.notes.join("\n");
        let [reason, notes] = [&reason, &notes].map(|text| escape(text.as_bytes()));
        xml += &format!("      <{tag} message=\"{reason}\">{notes}</{tag}>\n");
    }
    for (tag, bytes) in [("system-out", &record.console), ("system-err", &record.diagnostics)] {
        if !bytes.is_empty() {
            xml += &format!("      <{tag}>{}</{tag}>\n", escape(bytes));
        }
    }
    xml + "    </testcase>\n"
}

/// Text or an attribute's value. What XML 1.0 cannot hold, even as a reference, is spelled `\xNN`.
fn escape(bytes: &[u8]) -> impl Display {
    fmt::from_fn(move |out| {
        let spell = |out: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(out, "\\x{byte:02x}"))
        };
        for chunk in bytes.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '<' => out.write_str("&lt;"),
                    '>' => out.write_str("&gt;"),
                    '&' => out.write_str("&amp;"),
                    '"' => out.write_str("&quot;"),
                    '\r' => out.write_str("&#13;"),
                    '\n' | '\t' => out.write_char(character),
                    '\0'..' ' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                        spell(out, character.encode_utf8(&mut [0; 4]).as_bytes())
                    }
                    _ => out.write_char(character),
                }?;
            }
            spell(out, chunk.invalid())?;
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_back(bytes: &[u8]) -> String {
        let xml = format!("<a b=\"{0}\">{0}</a>", escape(bytes));
        roxmltree::Document::parse(&xml).unwrap().root_element().text().unwrap().to_owned()
    }

    #[test]
    fn text_that_xml_can_hold_reads_back_the_same() {
        let text = "<a href=\"x\">&amp; ]]> 'é😀'\t\r\n";
        assert_eq!(read_back(text.as_bytes()), text);
    }

    #[test]
    fn other_bytes_are_spelled_out() {
        assert_eq!(read_back(b"\0\x1b\xff\xed\xa0\x80"), r"\x00\x1b\xff\xed\xa0\x80");
        assert_eq!(read_back("\u{fffe}".as_bytes()), r"\xef\xbf\xbe");
        let every_character: String = ('\0'..=char::MAX).collect();
        assert!(read_back(every_character.as_bytes()).ends_with(char::MAX));
    }
}
