//! The fields of `vm --json`.

use std::collections::HashSet;
use std::io::{self, Write};

use machvm_abi::inspect;
use serde::Serialize;

use super::{Each, Identity, Link, write_document};
use crate::views::System;
use crate::views::regions::{inheritance, protection, sharers};

#[derive(Serialize)]
struct AddressSpaces<T> {
    tasks: T,
    shared_memory: Vec<SharedMemory>,
}

#[derive(Serialize)]
struct AddressSpace<'a> {
    #[serde(flatten)]
    identity: Identity<'a>,
    virtual_bytes: u64,
    resident_bytes: u64,
    regions: Vec<Region>,
}

#[derive(Serialize)]
struct Region {
    start: u64,
    size_bytes: u64,
    protection: String,
    maximum_protection: String,
    inheritance: &'static str,
    wired: bool,
    shared: Option<Mapping>,
    resident_pages: u64,
    copy_on_write_pages: u64,
    paged: Option<Paged>,
}

#[derive(Serialize)]
struct Paged {
    object: u64,
    offset: u64,
    pager: Option<Link>,
}

#[derive(Serialize)]
struct Mapping {
    id: u64,
    offset: u64,
}

#[derive(Serialize)]
struct SharedMemory {
    id: u64,
    tasks: Vec<u64>,
}

pub(crate) fn write_regions(
    out: &mut impl Write,
    system: &System,
    tasks: &[&inspect::Task],
) -> io::Result<()> {
    let regions = tasks.iter().flat_map(|task| &task.regions);
    let mapped: HashSet<_> = regions.filter_map(|region| Some(region.shared?.0)).collect();
    let shared_memory = sharers(system.snapshot)
        .into_iter()
        .filter(|(id, _)| mapped.contains(id))
        .map(|(id, tasks)| SharedMemory { id, tasks: tasks.iter().map(|task| task.0).collect() })
        .collect();
    let tasks = Each(tasks.iter().map(|task| AddressSpace {
        identity: Identity::of(task),
        virtual_bytes: task.virtual_size,
        resident_bytes: task.resident_size,
        regions: task.regions.iter().map(region).collect(),
    }));
    write_document(out, system, AddressSpaces { tasks, shared_memory })
}

fn region(region: &inspect::Region) -> Region {
    Region {
        start: region.start,
        size_bytes: region.size,
        protection: protection(region.protection),
        maximum_protection: protection(region.maximum_protection),
        inheritance: inheritance(region.inheritance),
        wired: region.wired,
        shared: region.shared.map(|(id, offset)| Mapping { id, offset }),
        resident_pages: region.resident_pages,
        copy_on_write_pages: region.copy_on_write_pages,
        paged: region.paged.map(|it| Paged {
            object: it.object,
            offset: it.offset,
            pager: it.pager.map(Link::of),
        }),
    }
}
