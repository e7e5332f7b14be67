//! Writes out what the kit's headers abbreviate. A line `#pragma machvm RULE PREFIX: WORD...`
//! becomes a macro or several for each word:
//!
//! | rule | a word is | and defines |
//! |---|---|---|
//! | `count`, `step=N` | `NAME` or `NAME=VALUE` | `PREFIXNAME`: one, or N, more than the last; 0 at first |
//! | `bits` | the same | `PREFIXNAME`: twice the last |
//! | `limits` | a width | the limits of `int_PREFIXWIDTH_t` and its unsigned twin |
//! | `formats` | a type | its `PRI` and `SCN` macros, for which `PREFIX` is the length |

use std::fmt::Write;

/// A header as the compiler gets it. For C++, its functions are C's.
pub(crate) fn header(text: &str) -> String {
    let mut header = String::from("#ifdef __cplusplus\nextern \"C\" {\n#endif\n");
    for line in text.lines() {
        match line.strip_prefix("#pragma machvm ") {
            Some(shorthand) => expand(shorthand, &mut header),
            None => header.extend([line, "\n"]),
        }
    }
    header + "#ifdef __cplusplus\n}\n#endif\n"
}

fn expand(shorthand: &str, header: &mut String) {
    let (head, words) = shorthand.split_once(':').expect("a shorthand has a colon");
    let (rule, prefix) = head.split_once(' ').expect("a shorthand has a rule");
    let mut define = |name: String, value: String| _ = writeln!(header, "#define {name} {value}");
    let mut next = 0;
    for word in words.split_whitespace() {
        match rule {
            "limits" => {
                for (sign, end) in [("", "MIN"), ("", "MAX"), ("U", "MAX")] {
                    let value = format!("{sign}INT{word}_{end}");
                    define(format!("{sign}INT_{prefix}{word}_{end}"), value);
                }
            }
            "formats" => {
                for letter in "diouxX".chars() {
                    let promoted = prefix.trim_start_matches('h');
                    define(format!("PRI{letter}{word}"), format!("\"{promoted}{letter}\""));
                    define(format!("SCN{letter}{word}"), format!("\"{prefix}{letter}\""));
                }
            }
            _ => {
                let (name, value) = word
                    .split_once('=')
                    .map_or((word, next), |(name, value)| (name, number(value)));
                define(format!("{prefix}{name}"), literal(value));
                next = match rule {
                    "bits" => value * 2,
                    "count" => value + 1,
                    _ => value + number(rule.trim_start_matches("step=")),
                };
            }
        }
    }
}

fn number(text: &str) -> i64 {
    let (digits, base) = text.strip_prefix("0x").map_or((text, 10), |digits| (digits, 16));
    i64::from_str_radix(digits, base).expect("a shorthand's number")
}

/// A number in C. One that is written in hexadecimal may be an `unsigned int`.
pub(crate) fn literal(value: i64) -> String {
    match value {
        ..0 => format!("({value})"),
        0..0x1_0000 => value.to_string(),
        _ => format!("{value:#x}"),
    }
}
