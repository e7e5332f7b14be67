//! A task's address space, region by region.

use std::collections::BTreeMap;
use std::io::{self, Write};

use machvm_abi::PAGE_SIZE;
use machvm_abi::constants::*;
use machvm_abi::inspect::{Paged, Region, Snapshot, Task, TaskId};

use super::System;
use crate::text::Column::{Left, Right};
use crate::text::{Cell, Palette, Table, Tone, count, size};

/// The tasks that map each shared memory, in order.
pub(super) type Sharers = BTreeMap<u64, Vec<TaskId>>;

pub(super) fn sharers(snapshot: &Snapshot) -> Sharers {
    let mut sharers = Sharers::new();
    for task in &snapshot.tasks {
        for (memory, _) in task.regions.iter().filter_map(|region| region.shared) {
            let tasks = sharers.entry(memory).or_default();
            if tasks.last() != Some(&task.id) {
                tasks.push(task.id);
            }
        }
    }
    sharers
}

/// `r-x`.
pub(super) fn protection(bits: i32) -> String {
    let letters = [(VM_PROT_READ, 'r'), (VM_PROT_WRITE, 'w'), (VM_PROT_EXECUTE, 'x')];
    letters.iter().map(|&(bit, letter)| if bits & bit != 0 { letter } else { '-' }).collect()
}

pub(super) fn inheritance(inheritance: i32) -> &'static str {
    match inheritance {
        VM_INHERIT_SHARE => "share",
        VM_INHERIT_COPY => "copy",
        VM_INHERIT_NONE => "none",
        _ => "unknown",
    }
}

pub(crate) fn write(
    out: &mut impl Write,
    palette: Palette,
    system: &System,
    tasks: &[&Task],
) -> io::Result<()> {
    system.write_ending(out, palette)?;
    let sharers = sharers(system.snapshot);
    for (index, task) in tasks.iter().enumerate() {
        if index > 0 {
            writeln!(out)?;
        }
        system.write_heading(out, palette, task)?;
        if !task.regions.is_empty() {
            regions(system, task, &sharers).write(out, palette, "  ")?;
        }
        writeln!(
            out,
            "  {}, {} mapped, {} resident.",
            count(task.regions.len(), "region"),
            size(task.virtual_size),
            size(task.resident_size)
        )?;
    }
    Ok(())
}

fn regions(system: &System, task: &Task, sharers: &Sharers) -> Table {
    let has_pagers = task.regions.iter().any(|region| region.paged.is_some());
    let mut table = Table::new(&[
        Right("START"),
        Right("END"),
        Right("SIZE"),
        Left("PROT/MAX"),
        Left("INHERIT"),
        Right("PAGES"),
        Right("RESIDENT"),
        Right("COW"),
        Left("SHARING"),
        Left(if has_pagers { "PAGER" } else { "" }),
    ]);
    for region in &task.regions {
        let protections = [region.protection, region.maximum_protection].map(protection);
        let wired = if region.wired { ", wired" } else { "" };
        let tone = if region.shared.is_some() { Tone::Port } else { Tone::Plain };
        table.row(vec![
            Cell::plain(format!("{:#x}", region.start)),
            Cell::plain(format!("{:#x}", u128::from(region.start) + u128::from(region.size))),
            Cell::plain(size(region.size)),
            Cell::plain(protections.join("/")),
            Cell::plain(inheritance(region.inheritance)),
            Cell::plain(region.size / PAGE_SIZE),
            Cell::plain(region.resident_pages),
            Cell::plain(region.copy_on_write_pages),
            Cell::new(tone, sharing(system, task, region, sharers) + wired),
            Cell::plain(region.paged.map(|paged| pager(system, paged)).unwrap_or_default()),
        ]);
    }
    table
}

/// `3`, or `3+0x1000`.
fn place(memory: u64, offset: u64) -> String {
    if offset == 0 { memory.to_string() } else { format!("{memory}+{offset:#x}") }
}

/// `ext2fs, object 3+0x1000`.
fn pager(system: &System, paged: Paged) -> String {
    format!("{}, object {}", system.names.pager(paged), place(paged.object, paged.offset))
}

/// `private`, or `shared 3+0x1000 with worker, logger and 12 more`.
fn sharing(system: &System, task: &Task, region: &Region, sharers: &Sharers) -> String {
    // Naming them all would cost the square of their number.
    const NAMED: usize = 2;

    let Some((memory, offset)) = region.shared else { return "private".to_owned() };
    let words = format!("shared {}", place(memory, offset));
    let all = sharers.get(&memory).map_or(&[][..], Vec::as_slice);
    let others = all.iter().filter(|&&other| other != task.id).take(NAMED);
    let named: Vec<_> = others.map(|&other| system.names.task(other)).collect();
    match all.len().saturating_sub(1 + named.len()) {
        _ if named.is_empty() => words,
        0 => format!("{words} with {}", named.join(" and ")),
        more => format!("{words} with {} and {more} more", named.join(", ")),
    }
}
