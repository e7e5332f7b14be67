//! Names for addresses: from DWARF where a program has it, and else from its symbol tables.

use addr2line::gimli::Dwarf;
use addr2line::{Context, Location};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};

use super::{Elf, Reader, section};
use crate::text::escape;

#[derive(Default)]
pub(super) struct Symbols<'a> {
    dwarf: Option<Context<Reader<'a>>>,
    /// In order of address. Of those that share one, the best name is the last.
    table: Vec<Symbol<'a>>,
}

pub(super) struct Symbol<'a> {
    pub(super) start: u64,
    /// For a label without a size, the end of its section.
    end: u64,
    name: &'a [u8],
}

/// A point in a function, in printable text.
#[derive(Default)]
pub(super) struct Place {
    pub(super) function: Option<String>,
    /// `server.c:12`.
    pub(super) source: Option<String>,
}

impl Symbol<'_> {
    pub(super) fn with_offset(&self, address: u64) -> String {
        match address.wrapping_sub(self.start) {
            0 => demangle(self.name),
            offset => format!("{}+{offset:#x}", demangle(self.name)),
        }
    }
}

impl<'a> Symbols<'a> {
    pub(super) fn read(elf: &Elf<'a>) -> Self {
        let ranked = elf.symbols().chain(elf.dynamic_symbols()).filter_map(|symbol| {
            use SymbolKind::{Data, Label, Text, Unknown};
            let home = elf.section_by_index(symbol.section_index()?).ok()?;
            let (start, size) = (symbol.address(), symbol.size());
            let end = match size {
                0 => home.address().checked_add(home.size())?,
                _ => start.checked_add(size)?,
            };
            let name = symbol.name_bytes().ok().filter(|name| !name.is_empty())?;
            let rank = (start, size > 0, symbol.is_global());
            matches!(symbol.kind(), Text | Data | Label | Unknown)
                .then_some((rank, Symbol { start, end, name }))
        });
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        let dwarf = Dwarf::load(|id| Ok::<_, ()>(section(elf, id.name())));
        Self {
            dwarf: dwarf.ok().and_then(|dwarf| Context::from_dwarf(dwarf).ok()),
            table: ranked.into_iter().map(|(_, symbol)| symbol).collect(),
        }
    }

    pub(super) fn find(&self, address: u64) -> Option<&Symbol<'a>> {
        let after = self.table.partition_point(|symbol| symbol.start <= address);
        self.table[..after].last().filter(|symbol| address < symbol.end)
    }

    /// The functions that `instruction` is in, the innermost inlined one first. There is at least
    /// one. Without a line, the offset of `address` stands in for it.
    pub(super) fn places(&self, instruction: u64, address: u64) -> Vec<Place> {
        let mut places = self.dwarf_places(instruction).unwrap_or_default();
        let mut outermost = places.pop().unwrap_or_default();
        if outermost.function.is_none() {
            outermost.function = self.find(instruction).map(|symbol| match outermost.source {
                Some(_) => demangle(symbol.name),
                None => symbol.with_offset(address),
            });
        }
        places.push(outermost);
        places
    }

    fn dwarf_places(&self, instruction: u64) -> Option<Vec<Place>> {
        let dwarf = self.dwarf.as_ref()?;
        let unit = dwarf.find_dwarf_and_unit(instruction).skip_all_loads()?;
        let directory = unit.comp_dir.map(|directory| directory.to_string_lossy());
        let mut frames = dwarf.find_frames(instruction).skip_all_loads().ok()?;
        let mut places = Vec::new();
        while let Ok(Some(frame)) = frames.next() {
            places.push(Place {
                function: frame.function.map(|function| demangle(&function.name)),
                source: frame.location.and_then(|place| source(&place, directory.as_deref())),
            });
        }
        Some(places)
    }
}

fn demangle(name: &[u8]) -> String {
    match str::from_utf8(name) {
        Ok(name) => escape(addr2line::demangle_auto(name.into(), None).as_bytes()),
        Err(_) => escape(name),
    }
}

/// A file and a line. The file is as the compiler was told it, but Rust's own library and the C kit
/// are shown without the hash in their directory.
fn source(location: &Location, directory: Option<&str>) -> Option<String> {
    let path = location.file?;
    let relative = || path.strip_prefix(directory?)?.strip_prefix('/');
    let hashed = [("/rustc/", "<rust>"), ("/machvm/cc/", "<kit>")].into_iter().find_map(
        |(parent, label)| {
            let (hash, rest) = path.split_once(parent)?.1.split_once('/')?;
            hash.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| format!("{label}/{rest}"))
        },
    );
    let path = hashed.as_deref().or_else(relative).unwrap_or(path);
    let path = escape(path.trim_start_matches("./").as_bytes());
    Some(match location.line {
        Some(line) => format!("{path}:{line}"),
        None => path,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rust_names_are_demangled_and_all_names_stay_text() {
        assert_eq!(demangle(b"_ZN4demo5serve17h0123456789abcdefE"), "demo::serve");
        assert_eq!(demangle(b"_RNvCs1234_4demo5serve"), "demo::serve");
        assert_eq!(demangle(b"\x1b[2J\xff"), r"\x1b[2J\xff");
    }

    #[test]
    fn a_path_is_shown_from_where_the_compiler_ran() {
        let shown = |file| {
            let location = Location { file: Some(file), line: Some(7), column: None };
            source(&location, Some("/home/a")).unwrap()
        };
        assert_eq!(shown("/home/a/./src/x.c"), "src/x.c:7");
        assert_eq!(shown("/home/ab/x.c"), "/home/ab/x.c:7");
        assert_eq!(
            shown("/rustc/5980/library/core/src/ptr.rs"),
            "<rust>/library/core/src/ptr.rs:7"
        );
        assert_eq!(shown("/home/a/.cache/machvm/cc/91ac/lib/task.c"), "<kit>/lib/task.c:7");
    }
}
