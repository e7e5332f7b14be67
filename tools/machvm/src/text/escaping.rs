//! Bytes that someone else chose, kept as text.
//!
//! Whatever a guest chose goes through [`escape`] on its way to a terminal and through
//! [`write_json`] on its way to a program. Neither lets through a character that a terminal acts
//! on, or one that hides or reorders its neighbours.

use std::ffi::OsStr;
use std::fmt::Write as _;
use std::io::{self, Write};

use serde::Serialize;

/// Whether a character shows as itself: not a control, a format character or unassigned.
fn is_printable(character: char) -> bool {
    if character.is_ascii() {
        return !character.is_ascii_control();
    }
    // The standard library has the tables, but lets combining marks pass only after a letter.
    String::from_iter(['a', character]).escape_debug().nth(1) == Some(character)
}

/// A guest's bytes as one line of printable text. Different bytes give different text.
pub(crate) fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                _ if is_printable(character) => text.push(character),
                '\0'..='\x7f' => _ = write!(text, "{}", (character as u8).escape_ascii()),
                _ => text.extend(character.escape_unicode()),
            }
        }
        _ = write!(text, "{}", chunk.invalid().escape_ascii());
    }
    text
}

/// A path or an argument, fit for a message.
pub(crate) fn shown(argument: impl AsRef<OsStr>) -> String {
    escape(argument.as_ref().as_encoded_bytes())
}

/// Writes one line of JSON, in which every character that is not printable is a `\u` escape.
pub(crate) fn write_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, PrintableJson))?;
    out.write_all(b"\n")
}

struct PrintableJson;

impl serde_json::ser::Formatter for PrintableJson {
    fn write_string_fragment<W>(&mut self, out: &mut W, fragment: &str) -> io::Result<()>
    where
        W: Write + ?Sized,
    {
        // serde_json has already taken out quotes, backslashes and what is below a space.
        if fragment.bytes().all(|byte| byte < 0x7f) {
            return out.write_all(fragment.as_bytes());
        }
        for character in fragment.chars() {
            if is_printable(character) {
                write!(out, "{character}")?;
            } else {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    write!(out, "\\u{unit:04x}")?;
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_terminal_would_act_on_is_escaped() {
        assert_eq!(escape(b"\x1b[2J\r\n\0\x7f"), r"\x1b[2J\r\n\x00\x7f");
        assert_eq!(escape("\u{9b}1m".as_bytes()), r"\u{9b}1m");
        let hidden = "a\u{202e}b\u{2066}\u{200b}\u{2028}\u{ffff}";
        assert_eq!(escape(hidden.as_bytes()), r"a\u{202e}b\u{2066}\u{200b}\u{2028}\u{ffff}");
        assert_eq!(escape(b"\xff\x9bok\xe6\x97"), r"\xff\x9bok\xe6\x97");
    }

    #[test]
    fn a_name_cannot_pass_for_an_escape() {
        assert_eq!(escape(br"\x1b"), r"\\x1b");
    }

    #[test]
    fn ordinary_text_in_any_script_is_left_alone() {
        for text in ["name-server", "<a href=\"x\">'&", "日本語", "e\u{301}", "हिन्दी", "🦀"]
        {
            assert_eq!(escape(text.as_bytes()), text);
        }
    }

    #[test]
    fn json_is_printable_and_parses_to_the_same_string() {
        let name = "\x1b\x7f\u{9b}\u{202e}\u{e0001}\"\\日";
        let mut out = Vec::new();
        write_json(&mut out, &name).unwrap();
        let expected = r#""\u001b\u007f\u009b\u202e\udb40\udc01\"\\日""#;
        assert_eq!(str::from_utf8(&out).unwrap().trim_end(), expected);
        assert_eq!(serde_json::from_slice::<String>(&out).unwrap(), name);
    }
}
