//! Names for the message ids of other people's interfaces, from the files that `mig -list` writes.
//!
//! A process deals with one VM or one dump, so there is one table, and it only grows.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock};

use anyhow::{Context, Result, anyhow, ensure};

use crate::text::{escape, shown};

const LARGEST_FILE: u64 = 16 << 20;

static NAMES: RwLock<BTreeMap<i32, &'static str>> = RwLock::new(BTreeMap::new());

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Options {
    /// Name messages by this list, as `mig -list` writes it and rpctrace reads it; repeatable
    #[arg(long, value_name = "FILE")]
    pub(crate) msgids: Vec<PathBuf>,
}

impl Options {
    pub(crate) fn load(&self) -> Result<()> {
        // The first to name an id wins, and that is to be the last option.
        for path in self.msgids.iter().rev() {
            let mut bytes = Vec::new();
            let read = |file: File| file.take(LARGEST_FILE).read_to_end(&mut bytes);
            File::open(path)
                .and_then(read)
                .with_context(|| format!("cannot read {}", shown(path)))?;
            ensure!((bytes.len() as u64) < LARGEST_FILE, "{} is too large for msgids", shown(path));
            let routines = parse(&bytes).collect::<Result<Vec<_>, _>>().map_err(|line| {
                anyhow!("{}:{line}: write SUBSYSTEM BASE ROUTINE INDEX ID REPLY-ID", shown(path))
            })?;
            learn(routines);
        }
        Ok(())
    }
}

/// Each routine's id and name, or the number of a line that makes no sense.
pub(crate) fn parse(bytes: &[u8]) -> impl Iterator<Item = Result<(i32, String), usize>> + use<> {
    let text = decode(bytes).replace("\r\n", "\n");
    let routine = |(number, line): (usize, &str)| {
        let words: Vec<_> = line.split('#').next()?.split_whitespace().collect();
        let id = |word: &str| word.parse().ok().or(word.parse().ok().map(u32::cast_signed));
        Some(match words[..] {
            [] => return None,
            [_, _, name, _, request] | [_, _, name, _, request, _] => {
                id(request).map(|id| (id, name.to_owned())).ok_or(number)
            }
            _ => Err(number),
        })
    };
    Vec::from_iter((1..).zip(text.split(['\n', '\r'])).filter_map(routine)).into_iter()
}

/// UTF-8, or what a byte-order mark says.
fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(rest.as_chunks().0.iter().copied().map(unit)))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// Adds the ids that have no name yet.
pub(crate) fn learn(routines: impl IntoIterator<Item = (i32, String)>) {
    const LONGEST: usize = 128;
    let mut names = NAMES.write().unwrap_or_else(PoisonError::into_inner);
    for (id, name) in routines {
        let name = &name.as_bytes()[..name.len().min(LONGEST)];
        names.entry(id).or_insert_with(|| escape(name).leak());
    }
}

pub(crate) fn name(id: i32) -> Option<&'static str> {
    NAMES.read().ok()?.get(&id).copied()
}

pub(crate) fn all() -> Vec<(i32, String)> {
    let names = NAMES.read().unwrap_or_else(PoisonError::into_inner);
    names.iter().map(|(&id, &name)| (id, name.to_owned())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_reads_the_same_however_it_was_saved() {
        let text = "# calls\nshop 700 buy 0 700 800\n\n\tshop  700 tell 1 4294967295 0 # one way";
        let expected = [Ok((700, "buy".to_owned())), Ok((-1, "tell".to_owned()))];
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in
            [text.as_bytes(), marked.as_bytes(), text.replace('\n', "\r").as_bytes(), &wide]
        {
            assert_eq!(Vec::from_iter(parse(bytes)), expected);
        }
    }

    #[test]
    fn a_bad_line_is_known_by_its_number() {
        assert_eq!(Vec::from_iter(parse(b"\r\nbuy 700\r\na 1 b 2 x 3")), [Err(2), Err(3)]);
    }
}
