//! The pager of shared files, on a thread of its own.
//!
//! A client may write out bytes that it has mapped from a share and never touched, so the main
//! thread can find itself waiting for a page. This thread waits for nothing but the host.
//!
//! The kernel keeps a file's pages only while it is mapped. Each object has its own port, on which
//! the kernel's messages come in order: once a lock request is complete, every page that it gave
//! back has been written.

use alloc::collections::{BTreeMap, VecDeque};
use core::ops::Range;

use machvm_abi::PAGE_SIZE;
use machvm_abi::constants::*;
use machvm_hurd_wire::{Attributes, CHUNK, NodeId, Request as Call};
use machvm_rt::internal::foreign::{
    NO_REPLY, memory_object_data_error, memory_object_data_supply, memory_object_lock_request,
    memory_object_ready,
};
use machvm_rt::{
    Code, Message, Notification, Pages, PortSet, ReceiveRight, Reply, Result, SendRight,
};

use crate::host::Host;
use crate::protocol::EIO;

// What the main thread asks.
const MAP: i32 = 1;
const SETTLE: i32 = 2;
const CHECK: i32 = 3;

// What the kernel sends.
const INIT: i32 = 2200;
const TERMINATE: i32 = 2201;
const DATA_REQUEST: i32 = 2203;
const LOCK_COMPLETED: i32 = 2206;
const DATA_RETURN: i32 = 2208;

const PAGE: u32 = 4096;
/// How many pages one read from the host can bring.
const CLUSTER: u32 = CHUNK / PAGE;

/// The main thread's handle.
pub(super) struct Pager(SendRight);

impl Pager {
    pub(super) fn start(device_master: &SendRight) -> Result<Pager> {
        let (set, requests) = (PortSet::new()?, ReceiveRight::new()?);
        set.insert(&requests)?;
        let pager = Pager(requests.make_send()?);
        let host = Host::open(device_master)?;
        let server = Server {
            set,
            requests,
            host,
            objects: BTreeMap::new(),
            names: BTreeMap::new(),
            loss: Ok(()),
        };
        machvm_rt::spawn(move || server.run())?.thread().set_name("pager")?;
        Ok(pager)
    }

    /// A node's memory object. `token` is held for as long as that lasts.
    pub(super) fn map(&self, node: NodeId, token: SendRight) -> Result<SendRight> {
        self.0.call(MAP, (node.0, token))?.take()
    }

    /// Returns when the dirty pages of a range have been written.
    pub(super) fn clean(&self, node: NodeId, range: Range<u64>) -> Result<()> {
        self.0.call(SETTLE, (node.0, range.start, range.end, false)).map(drop)
    }

    /// The same, and the kernel has forgotten them all.
    pub(super) fn flush(&self, node: NodeId, range: Range<u64>) -> Result<()> {
        self.0.call(SETTLE, (node.0, range.start, range.end, true)).map(drop)
    }

    /// Gives the error if any page could not be written.
    pub(super) fn check(&self) -> Result<()> {
        self.0.call(CHECK, ()).map(drop)
    }
}

struct Object {
    port: ReceiveRight,
    node: NodeId,
    _token: SendRight,
    /// While it is mapped.
    control: Option<SendRight>,
    /// For each cluster, the pages that were supplied and have not come back. Only the others are
    /// read ahead: one of these may be on its way, and newer than the file.
    supplied: BTreeMap<u64, u32>,
    /// Those who wait for a lock request, oldest first.
    waiting: VecDeque<Reply>,
    /// A right was made after the notification was asked for, which may therefore be stale.
    is_reissued: bool,
}

struct Server {
    set: PortSet,
    requests: ReceiveRight,
    host: Host,
    objects: BTreeMap<u32, Object>,
    names: BTreeMap<NodeId, u32>,
    loss: Result<()>,
}

impl Server {
    fn run(mut self) {
        loop {
            let Ok(mut message) = self.set.receive() else { continue };
            let outcome = if message.destination() == self.requests.name() {
                self.serve(&mut message)
            } else {
                self.serve_kernel(&mut message)
            };
            _ = outcome.map_or_else(|code| message.defer().fail(code), Ok);
        }
    }

    fn serve(&mut self, message: &mut Message) -> Result<()> {
        if message.id() == CHECK {
            return self.loss.and_then(|()| message.reply(()));
        }
        let node = NodeId(message.take()?);
        match (message.id(), self.names.get(&node).and_then(|name| self.objects.get_mut(name))) {
            (MAP, Some(object)) => {
                object.is_reissued = true;
                message.reply(object.port.make_send()?)
            }
            (MAP, None) => {
                let (port, token) = (ReceiveRight::new()?, message.take()?);
                let right = port.make_send()?;
                port.notify_on_no_senders()?;
                self.set.insert(&port)?;
                self.names.insert(node, port.name());
                let (supplied, waiting) = Default::default();
                let object = Object {
                    port,
                    node,
                    _token: token,
                    control: None,
                    supplied,
                    waiting,
                    is_reissued: false,
                };
                self.objects.insert(right.name(), object);
                message.reply(right)
            }
            (_, Some(object)) => object.settle(message),
            (_, None) => message.reply(()),
        }
    }

    fn serve_kernel(&mut self, message: &mut Message) -> Result<()> {
        let name = message.destination();
        let object = self.objects.get_mut(&name).ok_or(EIO)?;
        match message.id() {
            INIT => {
                let control = object.control.insert(message.take()?);
                memory_object_ready(control, false, MEMORY_OBJECT_COPY_DELAY)
            }
            TERMINATE => {
                object.control = None;
                object.supplied.clear();
                object.waiting.drain(..).try_for_each(|reply| reply.send(()))
            }
            DATA_REQUEST => {
                let (control, offset, length): (SendRight, u64, u64) = message.take()?;
                for page in (offset..offset.saturating_add(length)).step_by(PAGE as usize) {
                    if let Err(code) = object.supply(&self.host, &control, page) {
                        memory_object_data_error(&control, page, PAGE_SIZE, code.0)?;
                    }
                }
                Ok(())
            }
            DATA_RETURN => {
                let (_, offset, data): (SendRight, u64, Pages) = message.take()?;
                let (is_dirty, is_kept): (bool, bool) = message.take()?;
                if !is_kept {
                    object.forget(offset..offset + data.len() as u64);
                }
                if is_dirty {
                    self.loss = self.loss.and(write(&self.host, object.node, offset, &data));
                }
                Ok(())
            }
            LOCK_COMPLETED => object.waiting.pop_front().map_or(Ok(()), |reply| reply.send(())),
            _ if message.notification() != Some(Notification::NoSenders) => Err(Code::MIG_BAD_ID),
            _ if core::mem::take(&mut object.is_reissued) => object.port.notify_on_no_senders(),
            _ => {
                self.names.remove(&object.node);
                self.objects.remove(&name);
                Ok(())
            }
        }
    }
}

impl Object {
    fn settle(&mut self, message: &mut Message) -> Result<()> {
        let (start, end, flush): (u64, u64, bool) = message.take()?;
        let extent =
            self.supplied.last_key_value().map_or(0, |(last, _)| (last + 1) * u64::from(CHUNK));
        let (start, end) = (start - start % PAGE_SIZE, end.min(extent).next_multiple_of(PAGE_SIZE));
        let Some(control) = self.control.as_ref().filter(|_| start < end) else {
            return message.reply(());
        };
        let (returned, completion) = (MEMORY_OBJECT_RETURN_DIRTY, self.port.once());
        // If the kernel has just given the object up, its last pages and the word of that follow.
        match memory_object_lock_request(
            control,
            start,
            end - start,
            returned,
            flush,
            VM_PROT_NO_CHANGE,
            completion,
        ) {
            Ok(()) | Err(Code::MACH_SEND_INVALID_DEST) => self.waiting.push_back(message.defer()),
            Err(code) => return Err(code),
        }
        Ok(())
    }

    /// Notes that the kernel has given pages back for good.
    fn forget(&mut self, range: Range<u64>) {
        for offset in range.step_by(PAGE as usize) {
            let bit = 1 << (offset % u64::from(CHUNK) / PAGE_SIZE);
            self.supplied.entry(offset / u64::from(CHUNK)).and_modify(|supplied| *supplied &= !bit);
        }
    }

    /// Supplies the page at `offset`, and those around it that it is safe to.
    fn supply(&mut self, host: &Host, control: &SendRight, offset: u64) -> Result<()> {
        let (cluster, within) = (offset / u64::from(CHUNK), offset % u64::from(CHUNK));
        let supplied = self.supplied.entry(cluster).or_default();
        let pages = unsupplied_around(*supplied, u32::try_from(within).map_err(|_| EIO)? / PAGE);
        let start = offset - within + u64::from(pages.start * PAGE);
        let data = host.read(self.node, start, (pages.end - pages.start) * PAGE)?;
        if start + data.len() as u64 <= offset {
            return Err(EIO);
        }
        pages.for_each(|page| *supplied |= 1 << page);
        let (whole, last) = data.split_at(data.len() - data.len() % PAGE as usize);
        let give = |offset, data: &[u8]| {
            memory_object_data_supply(control, offset, data, VM_PROT_NONE, false, NO_REPLY)
        };
        if !whole.is_empty() {
            give(start, whole)?;
        }
        if !last.is_empty() {
            let mut page = Pages::new(PAGE as usize)?;
            page[..last.len()].copy_from_slice(last);
            give(start + whole.len() as u64, &page)?;
        }
        Ok(())
    }
}

/// `page`, and its neighbours in a cluster as far as their bits in `supplied` are clear.
fn unsupplied_around(supplied: u32, page: u32) -> Range<u32> {
    let is_supplied = |page: &u32| supplied & 1 << page != 0;
    let start = (0..page).rfind(is_supplied).map_or(0, |below| below + 1);
    start..(page + 1..CLUSTER).find(is_supplied).unwrap_or(CLUSTER)
}

/// A mapping never makes a file longer.
fn write(host: &Host, node: NodeId, offset: u64, data: &[u8]) -> Result<()> {
    let room = host.ask::<Attributes>(Call::Attributes(node))?.size.saturating_sub(offset);
    let data = &data[..usize::try_from(room).unwrap_or(usize::MAX).min(data.len())];
    let (written, _) = host.write(node, Some(offset), data)?;
    if written == data.len() { Ok(()) } else { Err(EIO) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reading_ahead_stops_at_pages_that_the_kernel_may_have_changed() {
        assert_eq!(unsupplied_around(0, 7), 0..32);
        assert_eq!(unsupplied_around(1 << 2 | 1 << 9, 7), 3..9);
        assert_eq!([0, 7, 31].map(|page| unsupplied_around(!0, page)), [0..1, 7..8, 31..32]);
    }
}
