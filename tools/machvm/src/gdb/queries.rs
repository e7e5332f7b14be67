//! The two queries that gdbstub lacks: `qSymbol`, by which the stub finds out which program gdb
//! has loaded, and `qGetTLSAddr`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use anyhow::Result;
use machvm_abi::PAGE_SIZE;
use machvm_abi::inspect::ThreadId;
use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSymbol, SymbolKind};

use super::machine::Machine;
use super::programs::Choice;
use crate::loaded::{Headers, Module, Process};
use crate::streams::Diagnostics;
use crate::text::shown;

/// gdb is asked for this many symbols of each program.
const SAMPLE: usize = 24;
/// Of a longer packet, gdbstub gets the start, and refuses it.
const LONGEST_PACKET: usize = 1 << 16;

type Symbols = BTreeMap<Vec<u8>, u64>;

#[derive(Default)]
pub(super) struct Queries {
    /// Some symbols of each program, by index. A stripped one has none.
    samples: Vec<Symbols>,
    unasked: BTreeSet<Vec<u8>>,
    answers: Symbols,
}

/// Takes a whole packet, or a byte that is in none, off the front of what gdb has sent.
pub(super) fn next_unit(input: &mut Vec<u8>) -> Option<Vec<u8>> {
    let length = match (input.first()?, memchr::memchr(b'#', input)) {
        (b'$', Some(end)) => end + 3,
        (b'$', None) => LONGEST_PACKET,
        _ => 1,
    };
    (length <= input.len()).then(|| input.drain(..length).collect())
}

impl Queries {
    /// The acknowledgement and the answer, if this packet is one of the two.
    pub(super) fn answer(
        &mut self,
        machine: &mut Machine,
        packet: &[u8],
    ) -> Result<Option<String>> {
        let body = str::from_utf8(packet).ok().and_then(|it| it.strip_prefix('$')?.split_once('#'));
        let answer = match body.and_then(|(body, _)| body.split_once(':')) {
            Some(("qSymbol", rest)) => self.symbol(machine, rest)?,
            Some(("qGetTLSAddr", rest)) => thread_local(machine, rest)
                .map_or("E01".to_owned(), |address| format!("{address:x}")),
            _ => return Ok(None),
        };
        Ok(Some(format!("+${answer}#{:02x}", answer.bytes().fold(0, u8::wrapping_add))))
    }

    /// gdb says `:` when it has read new symbols, and then answers each name with `VALUE:NAME`.
    fn symbol(&mut self, machine: &mut Machine, words: &str) -> Result<String> {
        if words == ":" {
            self.samples = machine.choice.programs.iter().map(|it| sample(it.bytes)).collect();
            self.unasked = self.samples.iter().flat_map(Symbols::keys).cloned().collect();
            self.answers.clear();
        } else if let Some(name) = self.unasked.pop_first() {
            self.answers
                .extend(words.split(':').next().and_then(number).map(|value| (name, value)));
        }
        match self.unasked.first() {
            Some(name) => {
                Ok(name.iter().fold("qSymbol:".into(), |text, byte| format!("{text}{byte:02x}")))
            }
            None => self.conclude(machine).map(|()| "OK".to_owned()),
        }
    }

    /// What gdb adds to a program's addresses, if its symbols are that program's.
    fn displacement(&self, image: u32) -> Option<u64> {
        let sample = self.samples[image as usize].iter();
        let mut differences =
            sample.map(|(name, value)| Some(self.answers.get(name)?.wrapping_sub(*value)));
        let first = differences.next()??;
        (first % PAGE_SIZE == 0 && differences.all(|it| it == Some(first))).then_some(first)
    }

    fn conclude(&self, machine: &mut Machine) -> Result<()> {
        // A file without symbols may be any of them.
        if self.answers.is_empty() {
            return Ok(());
        }
        let Choice { image: current, is_adopted, is_settled, .. } = *machine.choice;
        let others = (0..).take(self.samples.len()).filter(|&it| it != current && !is_adopted);
        let images = Vec::from_iter([current].into_iter().chain(others));
        // A stripped program fits any symbols, so it is the last resort.
        let is_stripped = |image: &&u32| self.samples[**image as usize].is_empty();
        let stripped = match Vec::from_iter(images.iter().filter(is_stripped))[..] {
            [&only] => Some(only),
            [&first, ..] if first == current && is_settled => Some(first),
            _ => None,
        };
        let found = images.iter().copied().find(|&it| self.displacement(it).is_some()).or(stripped);
        let was_known = is_settled && found == Some(current);
        found.map(|image| machine.choose(image)).transpose()?;

        let Module { path, bias, .. } = machine.choice.program();
        let refusal = match found.map(|image| self.displacement(image)) {
            None => {
                Some("gdb's symbols are of no program here; `monitor program` lists them".into())
            }
            Some(Some(assumed)) if assumed != *bias => Some(format!(
                "gdb has {} in the wrong place; `disconnect`, and connect again",
                shown(path)
            )),
            Some(_) => None,
        };
        let mut diagnostics = Diagnostics::of(machine.vm);
        match &refusal {
            Some(why) => _ = writeln!(diagnostics, "machvm: no breakpoint will be set: {why}"),
            None if was_known => {}
            None => _ = writeln!(diagnostics, "machvm: gdb debugs {}", shown(path)),
        }
        machine.refuses_breakpoints = refusal.is_some();
        Ok(())
    }
}

fn number(digits: &str) -> Option<u64> {
    u64::from_str_radix(digits, 16).ok()
}

/// Symbols from all over a program, so that two programs differ in at least one.
fn sample(file: &[u8]) -> Symbols {
    let Ok(elf) = ElfFile64::<LittleEndian>::parse(file) else { return Symbols::new() };
    let defined = elf.symbols().filter(|it| {
        it.is_global()
            && it.is_definition()
            && matches!(it.kind(), SymbolKind::Text | SymbolKind::Data)
    });
    let named = defined.filter_map(|it| Some((it.name_bytes().ok()?.to_vec(), it.address())));
    // gdb spells a versioned or a mangled name its own way.
    let is_plain = |name: &[u8]| {
        name.len() < 256
            && !name.contains(&b'@')
            && !name.starts_with(b"_Z")
            && !name.starts_with(b"_R")
    };
    let mut symbols = Vec::from_iter(named.filter(|(name, _)| is_plain(name)));
    symbols.sort_by_key(|&(_, address)| std::cmp::Reverse(address));
    let step = symbols.len().div_ceil(SAMPLE).max(1);
    let chosen =
        symbols.into_iter().enumerate().filter(|(at, (name, _))| at % step == 0 || name == b"main");
    chosen.map(|(_, symbol)| symbol).collect()
}

/// Answers `THREAD,OFFSET,LINK-MAP-ENTRY`. A program's own variables end at the thread pointer. A
/// library's are found in the thread's vector, by its place among those that have any.
fn thread_local(machine: &Machine, words: &str) -> Option<u64> {
    let [thread, offset, entry] = Vec::from_iter(words.split(',')).try_into().ok()?;
    let thread = ThreadId(number(thread.rsplit('.').next()?)?);
    let process = Process { vm: machine.vm, task: machine.threads.get(&thread)?.task };
    let pointer = Some(machine.registers(thread).ok()??.general.fs_base).filter(|&it| it != 0)?;
    let size = |module: &Module| Headers::parse(module.bytes)?.thread_local_size();

    let program = machine.choice.program();
    let mut entry = number(entry).filter(|&entry| entry != 0 && machine.choice.is_adopted);
    if entry.is_none_or(|entry| process.word(entry) == Some(program.bias)) {
        return Some(pointer.wrapping_sub(size(program)?).wrapping_add(number(offset)?));
    }
    let mut place = 0;
    for _ in machine.choice.modules() {
        let Some(address) = entry else { break };
        let bias = process.word(address)?;
        place +=
            u64::from(machine.choice.modules().any(|it| it.bias == bias && size(it).is_some()));
        entry = process.word(address.wrapping_add(32)).filter(|&previous| previous != 0);
    }
    let vector = process.word(pointer.wrapping_add(8))?;
    // The block of a library that was opened later is made when the thread first uses it.
    let block =
        process.word(vector.wrapping_add(16 * place)).filter(|it| it.wrapping_add(1) > 1)?;
    Some(block.wrapping_add(number(offset)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_is_taken_only_when_it_is_whole() {
        let mut input = b"+$g#67\x03$m0,1#f".to_vec();
        let units = Vec::from_iter(std::iter::from_fn(|| next_unit(&mut input)));
        assert_eq!(
            (units, input),
            (vec![b"+".to_vec(), b"$g#67".into(), b"\x03".into()], b"$m0,1#f".into())
        );
    }
}
