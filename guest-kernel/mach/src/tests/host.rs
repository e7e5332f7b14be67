//! A [`Machine`] of plain memory, which runs no code: a test says what the next trap is.
//!
//! It checks the promises that the personality makes to a machine. The fuzzers use it too.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use machvm_abi::inspect::{Event, Request};
use machvm_abi::{PAGE_SIZE, Registers};

use crate::machine::{self, DiskError, Input, Machine, Trap};

/// The size of its one disk.
pub(crate) const DISK_SIZE: usize = 70 << 10;

/// What frames and page tables are taken from.
#[derive(Default)]
pub(crate) struct Pool {
    pub(crate) size: u64,
    pub(crate) frames: Cell<u64>,
    pub(crate) tables: Cell<u64>,
    /// The bytes that count as the kernel's heap.
    pub(crate) heap: Cell<u64>,
    /// If set, decides which readings of free memory find none.
    pub(crate) drought: RefCell<Option<fastrand::Rng>>,
    numbered: Cell<u64>,
}

impl Pool {
    fn free(&self) -> u64 {
        if self.drought.borrow_mut().as_mut().is_some_and(|random| random.u8(..6) == 0) {
            return 0;
        }
        let pages = self.frames.get() + self.tables.get();
        self.size.saturating_sub(pages * PAGE_SIZE + self.heap.get())
    }

    fn take(&self, count: &Cell<u64>) -> Option<()> {
        (self.free() >= PAGE_SIZE).then(|| count.update(|count| count + 1))
    }
}

type Bytes = Rc<RefCell<[u8; 4096]>>;

pub(crate) struct Frame {
    bytes: Bytes,
    address: u64,
    pool: Rc<Pool>,
}

impl machine::Frame for Frame {
    fn read(&self, offset: usize, into: &mut [u8]) {
        into.copy_from_slice(&self.bytes.borrow()[offset..][..into.len()]);
    }

    fn write(&self, offset: usize, from: &[u8]) {
        self.bytes.borrow_mut()[offset..][..from.len()].copy_from_slice(from);
    }

    fn physical_address(&self) -> u64 {
        self.address
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        let mapped = Rc::strong_count(&self.bytes) > 1;
        assert!(!mapped || std::thread::panicking(), "a frame was freed while it was mapped");
        self.pool.frames.update(|frames| frames - 1);
    }
}

pub(crate) struct Mapping {
    pub(crate) bytes: Bytes,
    pub(crate) frame: u64,
    pub(crate) writable: bool,
}

#[derive(Default)]
pub(crate) struct AddressSpace {
    pub(crate) mappings: BTreeMap<u64, Mapping>,
    /// Each as its level's shift and the address bits above that. They go only with the space.
    tables: BTreeSet<(u32, u64)>,
    pool: Option<Rc<Pool>>,
}

fn pages(start: u64, end: u64) -> std::ops::Range<u64> {
    assert!((start | end).is_multiple_of(PAGE_SIZE) && start <= end && end <= Host::USER_LIMIT);
    start..end
}

impl machine::AddressSpace<Frame> for AddressSpace {
    fn map(&mut self, address: u64, frame: &Frame, writable: bool) -> bool {
        let pool = self.pool.insert(frame.pool.clone());
        for table in [48, 39, 30, 21].map(|shift| (shift, address >> shift)) {
            if !self.tables.contains(&table) && pool.take(&pool.tables).is_none() {
                return false;
            }
            self.tables.insert(table);
        }
        let mapping = Mapping { bytes: frame.bytes.clone(), frame: frame.address, writable };
        self.mappings.insert(pages(address, address + PAGE_SIZE).start, mapping);
        true
    }

    fn unmap(&mut self, start: u64, end: u64) {
        self.mappings.extract_if(pages(start, end), |_, _| true).for_each(drop);
    }

    fn write_protect(&mut self, start: u64, end: u64) {
        self.mappings.range_mut(pages(start, end)).for_each(|(_, it)| it.writable = false);
    }

    fn table_memory(&self) -> u64 {
        self.tables.len() as u64 * PAGE_SIZE
    }
}

impl Drop for AddressSpace {
    fn drop(&mut self) {
        if let Some(pool) = &self.pool {
            pool.tables.update(|tables| tables - self.tables.len() as u64);
        }
    }
}

pub(crate) struct ExtendedState([u8; 832]);

impl Default for ExtendedState {
    fn default() -> Self {
        ExtendedState([0; _])
    }
}

impl machine::ExtendedState for ExtendedState {
    fn bytes(&self) -> &[u8] {
        &self.0
    }

    fn set_bytes(&mut self, image: &[u8]) {
        self.0.copy_from_slice(image);
    }
}

pub(crate) struct Host {
    pub(crate) pool: Rc<Pool>,
    pub(crate) now: u64,
    /// For how long the kernel last said that it needs no tick.
    pub(crate) quiet: u64,
    /// The system calls that threads will make next, and what they do once there are none.
    pub(crate) calls: VecDeque<Registers>,
    pub(crate) trap: Trap,
    pub(crate) input: Input,
    pub(crate) requests: VecDeque<Request>,
    pub(crate) disk: Vec<u8>,
}

impl Host {
    pub(crate) fn new(size: u64) -> Self {
        let pool = Rc::new(Pool { size, ..Pool::default() });
        Host {
            pool,
            now: 0,
            quiet: 0,
            calls: [].into(),
            trap: Trap::Interrupt,
            input: Input::Pending,
            requests: [].into(),
            disk: vec![0; DISK_SIZE],
        }
    }
}

impl Machine for Host {
    type Frame = Frame;
    type AddressSpace = AddressSpace;
    type ExtendedState = ExtendedState;

    const USER_LIMIT: u64 = 1 << 47;

    fn run(
        &mut self,
        space: &AddressSpace,
        registers: &mut Registers,
        _: &mut ExtendedState,
    ) -> Trap {
        assert!(!space.tables.is_empty(), "a thread was run without page tables");
        self.now += 1000;
        let Some(call) = self.calls.pop_front() else { return self.trap };
        *registers = call;
        Trap::SystemCall
    }

    fn defer_ticks(&mut self, nanoseconds: u64) {
        self.quiet = nanoseconds;
    }

    fn idle(&mut self, deadline: Option<u64>) {
        self.now = self.now.max(deadline.unwrap_or(0));
    }

    fn now(&self) -> u64 {
        self.now
    }

    fn allocate_frame(&mut self) -> Option<Frame> {
        let pool = self.pool.clone();
        pool.take(&pool.frames)?;
        pool.numbered.update(|number| number + 1);
        let address = pool.numbered.get() * PAGE_SIZE;
        Some(Frame { bytes: Rc::new(RefCell::new([0; _])), address, pool })
    }

    fn memory(&self) -> u64 {
        self.pool.size
    }

    fn free_memory(&self) -> u64 {
        self.pool.free()
    }

    fn write_console(&mut self, _: &[u8]) {}

    fn read_console(&mut self, into: &mut [u8]) -> Input {
        assert!(!into.is_empty(), "the console was read for nothing");
        match std::mem::replace(&mut self.input, Input::Pending) {
            Input::Data(size) => Input::Data(size.min(into.len())),
            other => other,
        }
    }

    fn read_disk(&mut self, _: u32, offset: u64, into: &mut [u8]) -> Result<(), DiskError> {
        into.copy_from_slice(&self.disk[usize::try_from(offset).unwrap()..][..into.len()]);
        Ok(())
    }

    fn write_disk(&mut self, _: u32, offset: u64, from: &[u8]) -> Result<(), DiskError> {
        self.disk[usize::try_from(offset).unwrap()..][..from.len()].copy_from_slice(from);
        Ok(())
    }

    fn flush_disk(&mut self, _: u32) -> Result<(), DiskError> {
        Ok(())
    }

    fn call_service(&mut self, request: &[u8]) -> Vec<u8> {
        request.to_vec()
    }

    fn next_request(&mut self) -> Option<Request> {
        self.requests.pop_front()
    }

    fn report(&mut self, _: &Event) {}
}
