//! The memory that clients can make a server hold.
//!
//! A server that touched a page which the machine could not supply would die of the exception. So
//! it asks before it stores anything, and keeps some spare pages for the requests that store nothing.
//!
//! Nobody may hold more than it leaves to the others. That goes for a task, for each ledger that
//! confines it, and for all confined tasks together, so no number of children gets a larger share.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use core::hint::black_box;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use machvm_rt::internal::vm_statistics;
use machvm_rt::{Code, Message, Mutex, Result, Task};

/// A server holds at most this fraction of what would be free without it.
const SHARE: u64 = 4;
/// What must stay free: the kernel's own reserve, and as much again to decode and answer requests.
const RESERVE: u64 = 2 << 20;
/// An upper estimate for what one entry costs beside its text, in the server and in the kernel.
pub(crate) const ENTRY: usize = 512;

/// What is kept touched but unused, of the heap and of the stack.
const SPARE: usize = 32 << 10;

static HELD: AtomicU64 = AtomicU64::new(0);
/// Up to this much can be held before the spare pages need renewing.
static PREPARED: AtomicU64 = AtomicU64::new(0);

/// What each account holds, if anything.
static ACCOUNTS: Mutex<BTreeMap<u64, u64>> = Mutex::new(BTreeMap::new());
/// The account of all confined tasks, and that of the requests whose sender is not known.
const CONFINED: u64 = u64::MAX;
const UNKNOWN: u64 = u64::MAX - 1;

/// Who asks: its accounts, from the widest to the task's own. The server itself has none.
#[derive(Clone, Default)]
pub(crate) struct Client(Rc<[u64]>);

impl Client {
    /// The task that waits for the answer.
    pub(crate) fn of(request: &Message) -> Client {
        Client(match request.lineage()[..] {
            [] => [CONFINED, UNKNOWN].into(),
            [task] => [task].into(),
            ref lineage => [&[CONFINED], lineage].concat().into(),
        })
    }

    /// The task, if it is known.
    pub(crate) fn task(&self) -> Option<u64> {
        self.0.last().copied().filter(|task| *task != UNKNOWN)
    }

    /// The outermost ledger that confines it, or else the task.
    pub(crate) fn family(&self) -> Option<u64> {
        self.0.iter().copied().find(|account| *account != CONFINED)
    }

    /// Checks that it may hold this much more.
    pub(crate) fn may_add(&self, bytes: usize) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        let (bytes, held, free) = (bytes as u64, HELD.load(Relaxed), free_memory()?);
        let accounts = ACCOUNTS.lock();
        let holdings = self.0.iter().map(|account| accounts.get(account).unwrap_or(&0) + bytes);
        if free < bytes + RESERVE || held + bytes + holdings.sum::<u64>() > (free + held) / SHARE {
            return Err(Code::KERN_RESOURCE_SHORTAGE);
        }
        Ok(())
    }

    /// Takes what [`may_add`](Self::may_add) has allowed, or what another charge gives back.
    pub(crate) fn force(&self, bytes: usize) -> Charge {
        let held = HELD.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        if held > PREPARED.load(Relaxed) {
            touch_spare_pages();
            PREPARED.store(held + SPARE as u64, Relaxed);
        }
        for &account in &*self.0 {
            *ACCOUNTS.lock().entry(account).or_default() += bytes as u64;
        }
        Charge { client: self.clone(), bytes }
    }

    pub(crate) fn charge(&self, bytes: usize) -> Result<Charge> {
        self.may_add(bytes).map(|()| self.force(bytes))
    }
}

/// Part of the budget, which is given back when this is dropped.
pub(crate) struct Charge {
    pub(crate) client: Client,
    pub(crate) bytes: usize,
}

impl Drop for Charge {
    fn drop(&mut self) {
        HELD.fetch_sub(self.bytes as u64, Relaxed);
        let mut accounts = ACCOUNTS.lock();
        for account in &*self.client.0 {
            let left = accounts.remove(account).unwrap_or(0) - self.bytes as u64;
            accounts.extend((left > 0).then_some((*account, left)));
        }
    }
}

/// The heap gets twice the amount, since half of it is about to be used.
#[inline(never)]
fn touch_spare_pages() {
    black_box((&mut [0_u8; SPARE], alloc::vec![1_u8; 2 * SPARE]));
}

/// Checks that there is room for something that the server does not keep.
pub(crate) fn room_for(bytes: usize) -> Result<()> {
    let fits = free_memory()? >= bytes as u64 + RESERVE;
    if fits { Ok(()) } else { Err(Code::KERN_RESOURCE_SHORTAGE) }
}

fn free_memory() -> Result<u64> {
    match vm_statistics(Task::current().port())?[..] {
        [page_size, free_pages, ..] => Ok(u64::from(page_size) * u64::from(free_pages)),
        _ => Err(Code::MIG_TYPE_ERROR),
    }
}
