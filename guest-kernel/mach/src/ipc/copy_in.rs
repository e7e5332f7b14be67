//! Reading a message from its sender, and taking the rights and memory that it names.
//!
//! A bad header changes nothing. A bad body destroys what was taken up to it, as on GNU Mach.
//! Nothing is taken until all that will be read is known to be there.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Disposition, Header, Item, Name, items};
use zerocopy::IntoBytes;

use super::{Attachment, Body, Holding, Message, Right, Transfer};
use crate::Kernel;
use crate::arena::{PortKey, TaskKey};
use crate::convert::{index, longs, words};
use crate::machine::Machine;
use crate::vm::{Access, Map, if_absent};

/// The most kernel memory that one message may take: its inline bytes, 24 bytes for each right and
/// 64 for each resident out-of-line page.
const LARGEST_MESSAGE: u64 = 64 << 20;
/// Up to this size a message is read even when memory is short, since a kernel call or a waiting
/// receiver takes it at once.
const TRANSIENT_MESSAGE: u64 = 64 << 10;

impl<M: Machine> Kernel<M> {
    /// Whether a message that takes `taken` bytes so far may take `more`.
    fn may_buffer(&self, taken: u64, more: u64) -> Result<(), Code> {
        let total = taken.saturating_add(more);
        let fits =
            total <= TRANSIENT_MESSAGE || total <= LARGEST_MESSAGE && self.headroom().holds(more);
        if fits { Ok(()) } else { Err(Code::MACH_SEND_NO_BUFFER) }
    }

    pub(super) fn copy_in(
        &mut self,
        task: TaskKey,
        transfer: &Transfer,
    ) -> Access<Box<Message<M>>, M> {
        let size = transfer.send_size as usize;
        if size < Header::SIZE || !size.is_multiple_of(8) {
            return Err(Code::MACH_SEND_MSG_TOO_SMALL.into());
        }
        if size as u64 > TRANSIENT_MESSAGE {
            self.make_room(2 * size as u64);
        }
        self.may_buffer(0, size as u64)?;
        let (mut header, mut bytes) = (Header::default(), vec![0; size - Header::SIZE]);
        let map = &self.tasks[task].map;
        map.read(transfer.buffer, header.as_mut_bytes())
            .and_then(|()| map.read(transfer.buffer + Header::SIZE as u64, &mut bytes))
            .map_err(|stop| stop.refusing_with(Code::MACH_SEND_INVALID_DATA))?;
        if header.bits & MACH_MSGH_BITS_COMPLEX != 0 {
            self.prepare_body(map, &bytes)?;
        }

        let (destination, reply) = self.copy_in_header(task, &header, transfer)?;
        let mut message =
            Message::new(destination, reply, header.id, Body { bytes, attachments: Vec::new() });
        let reply_type = Disposition::from_type(header.local_type().into());
        message.reply_type = reply_type.map_or(0, |disposition| disposition.received() as u8);
        message.other_bits = header.bits
            & !(MACH_MSGH_BITS_PORTS_MASK | MACH_MSGH_BITS_COMPLEX | MACH_MSGH_BITS_CIRCULAR);
        message.sequence = header.sequence;
        message.sender = Some(task.id);
        if header.bits & MACH_MSGH_BITS_COMPLEX != 0
            && let Err(code) = self.copy_in_body(task, &mut message.body)
        {
            self.trace_bad_body(&message.body, code);
            self.destroy_message(message);
            return Err(code.into());
        }
        Ok(message)
    }

    /// Checks that no out-of-line item has to wait. What else is wrong is found in its turn.
    fn prepare_body(&self, map: &Map<M>, bytes: &[u8]) -> Access<(), M> {
        for item in items(bytes).map_while(Result::ok).filter(|it| !it.descriptor.is_inline()) {
            let address = longs(&bytes[item.data]).next().unwrap_or(0);
            let size = item.descriptor.data_size();
            if_absent(match item.descriptor.disposition() {
                Some(_) if size > LARGEST_MESSAGE => Ok(()),
                Some(_) => map.prepare(address, size, VM_PROT_READ),
                None => map.prepare_snapshot(&self.machine, address, size),
            })?;
        }
        Ok(())
    }

    fn copy_in_header(
        &mut self,
        task: TaskKey,
        header: &Header,
        transfer: &Transfer,
    ) -> Result<(Right, Option<Right>), Code> {
        use Disposition::*;
        let cancels = transfer.has(MACH_SEND_CANCEL);
        if cancels && transfer.notify == Name::NULL {
            return Err(Code::MACH_SEND_INVALID_NOTIFY);
        }
        let (name, reply_name) = (Name::from_field(header.remote), Name::from_field(header.local));
        let sending = |number: u8| {
            let disposition = Disposition::from_type(number.into());
            disposition.filter(|it| *it != MoveReceive).ok_or(Code::MACH_SEND_INVALID_HEADER)
        };
        let how = sending(header.remote_type())?;
        let has_reply = header.local_type() != 0 || reply_name != Name::NULL;
        let reply_how = has_reply.then(|| sending(header.local_type())).transpose()?;
        let cancel = cancels.then(|| self.receive_right(task, transfer.notify)).transpose();
        let cancel = cancel.map_err(|_| Code::MACH_SEND_INVALID_NOTIFY)?;

        let entry = self.entry(task, name).map_err(|_| Code::MACH_SEND_INVALID_DEST)?;
        let mut made_for_reply = None;
        if let Some(reply_how) = reply_how.filter(|_| reply_name.is_valid()) {
            let reply = self.entry(task, reply_name).ok().filter(|reply| reply.offers(reply_how));
            let reply = reply.ok_or(Code::MACH_SEND_INVALID_REPLY)?;
            if reply_how == MakeSendOnce {
                made_for_reply = reply.holding.receive();
            }
        }
        let overdrawn = name == reply_name
            && match (how, reply_how) {
                (MoveSendOnce, _) | (_, Some(MoveSendOnce)) => true,
                (MoveSend, Some(MoveSend)) => entry.references < 2,
                _ => false,
            };
        if overdrawn || !entry.offers(how) || entry.holding == Holding::Dead {
            return Err(Code::MACH_SEND_INVALID_DEST);
        }
        let made_for_destination = entry.holding.receive().filter(|_| how == MakeSendOnce);
        for port in [made_for_reply, made_for_destination].into_iter().flatten() {
            self.may_owe_message(port).map_err(|_| Code::MACH_SEND_NO_BUFFER)?;
        }

        // Nothing fails from here on. A copy is taken before a move can use up its name.
        let moves =
            1 + u32::from(name == reply_name && reply_how == Some(MoveSend) && how == MoveSend);
        let frees_name = matches!(how, MoveSend | MoveSendOnce)
            && entry.references == moves
            && entry.holding.receive().is_none();
        if let Some(notify) = cancel.filter(|_| frees_name) {
            self.cancel_request_to(task, name, entry.holding, notify);
        }
        // `take_right` would ask again whether a message may be owed, and might now be refused.
        let take_destination = |kernel: &mut Self| match made_for_destination {
            Some(port) => Ok(kernel.make_send_once(port)),
            None => kernel.take_right(task, name, how),
        };
        let take_reply = |kernel: &mut Self| match (made_for_reply, reply_how) {
            (Some(port), _) => Ok(Some(kernel.make_send_once(port))),
            (None, Some(reply_how)) => kernel.copy_in_right(task, reply_name, reply_how),
            (None, None) => Ok(None),
        };
        if reply_how == Some(CopySend) {
            let reply = take_reply(self)?;
            Ok((take_destination(self)?, reply))
        } else {
            Ok((take_destination(self)?, take_reply(self)?))
        }
    }

    /// Drops the dead-name request under `name` in silence, if it goes to the port `notify`.
    fn cancel_request_to(&mut self, task: TaskKey, name: Name, holding: Holding, notify: PortKey) {
        let request =
            holding.port().and_then(|port| self.ports[port].dead_name_requests.get(&(task, name)));
        if request.is_some_and(|request| request.notify.port == notify)
            && let Some(request) = self.cancel_dead_name_request(task, name)
        {
            self.consume(request);
        }
    }

    /// Like `take_right`, but the null and the dead name stand for themselves.
    pub(crate) fn copy_in_right(
        &mut self,
        task: TaskKey,
        name: Name,
        how: Disposition,
    ) -> Result<Option<Right>, Code> {
        match name {
            Name::NULL => Ok(None),
            Name::DEAD => Ok(Some(Right::dead(how))),
            _ => self.take_right(task, name, how).map(Some),
        }
    }

    fn copy_in_body(&mut self, task: TaskKey, body: &mut Body<M>) -> Result<(), Code> {
        let (mut offset, mut cost) = (0, body.bytes.len() as u64);
        while offset < body.bytes.len() {
            let item = Item::parse(&body.bytes, offset)?;
            let (descriptor, data) = (item.descriptor, &body.bytes[item.data.clone()]);
            let address = longs(data).next().unwrap_or(0);
            match descriptor.disposition() {
                Some(how) => {
                    let rights_cost =
                        u64::from(descriptor.count) * size_of::<Option<Right>>() as u64;
                    let names: Vec<Name> = if descriptor.is_inline() {
                        self.may_buffer(cost, rights_cost)?;
                        longs(data).map(Name::from_field).collect()
                    } else {
                        self.copy_in_names(task, descriptor, address, |it| {
                            it.may_buffer(cost, rights_cost)
                        })?
                    };
                    body.bytes[offset] = how.received() as u8;
                    let mut rights = Vec::with_capacity(names.len());
                    let taken = names.into_iter().try_for_each(|name| {
                        self.copy_in_right(task, name, how).map(|right| rights.push(right))
                    });
                    body.attachments.push(Attachment::Rights(rights));
                    taken.map_err(|code| match code {
                        Code::KERN_RESOURCE_SHORTAGE => Code::MACH_SEND_NO_BUFFER,
                        _ => Code::MACH_SEND_INVALID_RIGHT,
                    })?;
                }
                None if descriptor.is_inline() => {
                    offset = item.end();
                    continue;
                }
                None => {
                    let map = &self.tasks[task].map;
                    let snapshot = map.snapshot(&mut self.machine, address, descriptor.data_size());
                    let snapshot = snapshot.map_err(|stop| match stop.give_up() {
                        Code::KERN_RESOURCE_SHORTAGE => Code::MACH_SEND_NO_BUFFER,
                        _ => Code::MACH_SEND_INVALID_MEMORY,
                    })?;
                    body.attachments.push(Attachment::Memory(snapshot));
                    self.deallocate_sent(task, descriptor, address)?;
                }
            }
            cost += body.attachments.last().map_or(0, Attachment::cost);
            self.may_buffer(cost, 1)?;
            offset = item.end();
        }
        Ok(())
    }

    /// Reads an out-of-line array of names, once it is known to be there and to be `affordable`.
    fn copy_in_names(
        &mut self,
        task: TaskKey,
        descriptor: Descriptor,
        address: u64,
        affordable: impl FnOnce(&Self) -> Result<(), Code>,
    ) -> Result<Vec<Name>, Code> {
        let (map, size) = (&self.tasks[task].map, descriptor.data_size());
        let invalid = Code::MACH_SEND_INVALID_MEMORY;
        map.regions.check(address..address.saturating_add(size), VM_PROT_READ).or(Err(invalid))?;
        affordable(self)?;
        let mut bytes = vec![0; index(size)];
        map.read(address, &mut bytes).or(Err(invalid))?;
        self.deallocate_sent(task, descriptor, address)?;
        Ok(words(&bytes).map(Name).collect())
    }

    fn deallocate_sent(
        &mut self,
        task: TaskKey,
        descriptor: Descriptor,
        address: u64,
    ) -> Result<(), Code> {
        if !descriptor.deallocates() || descriptor.data_size() == 0 {
            return Ok(());
        }
        let range = Map::<M>::range_of(address, descriptor.data_size());
        self.tasks[task].map.deallocate(&self.machine, range).map_err(|_| Code::MACH_SEND_NO_BUFFER)
    }
}
