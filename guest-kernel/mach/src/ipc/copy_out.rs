//! Writing a message to a task, and giving it the rights and memory that the message carries.

use alloc::boxed::Box;
use alloc::vec::Vec;

use machvm_abi::Code;
use machvm_abi::constants::*;
use machvm_abi::message::{Descriptor, Header, Item, Name};
use zerocopy::IntoBytes;

use super::{Attachment, Body, Holder, Message, Right, Transfer};
use crate::Kernel;
use crate::arena::{TaskKey, ThreadKey};
use crate::machine::Machine;
use crate::vm::{Access, Stop};

/// What could not be given to the task, as `MACH_MSG_*` bits to add to a code.
type Losses = i32;

impl<M: Machine> Kernel<M> {
    /// Hands a message that has left its queue to its receiver, and returns the outcome.
    #[allow(clippy::boxed_local, reason = "messages are always boxed")]
    pub(super) fn copy_out(
        &mut self,
        task: TaskKey,
        transfer: &Transfer,
        mut message: Box<Message<M>>,
    ) -> Code {
        message.charge = None;
        let mut header =
            message.header(message.reply_type, message.destination.disposition() as u8);
        let too_large = message.size() > transfer.receive_size as usize;
        // A pager mostly passes on untouched what the kernel returns to it.
        let will_be_read = message.sender.is_some() || message.is_kernel_reply;
        let Message { destination, mut reply, mut body, .. } = *message;
        let port = &self.ports[destination.port];
        let payload = port.payload;
        if let Holder::Task(_, name) = port.holder {
            header.local = name.0.into();
        }
        let reply_name = if too_large {
            Err(Code::MACH_RCV_TOO_LARGE)
        } else {
            self.copy_out_reply(task, transfer, &mut reply)
        };
        self.consume(destination);
        match reply_name {
            Ok(name) => header.remote = name.0.into(),
            Err(code) => {
                // The receiver still learns what it has lost.
                if reply.as_ref().is_some_and(|reply| reply.port == crate::arena::PortKey::DEAD) {
                    header.remote = Name::DEAD.0.into();
                }
                self.release_all([reply]);
                self.destroy_body(body);
                let _ = self.write_message(task, transfer, &header, &[]);
                return code;
            }
        }
        if let Some(payload) = payload {
            let types = Header::port_bits(header.remote_type(), MACH_MSG_TYPE_PROTECTED_PAYLOAD);
            header.bits = header.bits & !MACH_MSGH_BITS_PORTS_MASK | types;
            header.local = payload;
        }
        let losses = self.copy_out_body(task, &mut body, will_be_read);
        match self.write_message(task, transfer, &header, &body.bytes) {
            _ if losses != 0 => Code(Code::MACH_RCV_BODY_ERROR.0 | losses),
            Ok(()) => Code::KERN_SUCCESS,
            Err(_) => Code::MACH_RCV_INVALID_DATA,
        }
    }

    /// Names the reply right. `MACH_RCV_NOTIFY` asks for a dead-name notification on a new name.
    fn copy_out_reply(
        &mut self,
        task: TaskKey,
        transfer: &Transfer,
        reply: &mut Option<Right>,
    ) -> Result<Name, Code> {
        let notify =
            transfer.has(MACH_RCV_NOTIFY).then(|| self.receive_right(task, transfer.notify));
        let notify = notify.transpose().map_err(|_| Code::MACH_RCV_INVALID_NOTIFY)?;
        let is_new = reply.as_ref().is_some_and(|reply| self.joined_name(task, reply).is_none());
        let no_room = |_| Code(Code::MACH_RCV_HEADER_ERROR.0 | MACH_MSG_IPC_KERNEL);
        if let Some(notify) = notify.filter(|_| is_new) {
            self.may_owe_message(notify).map_err(no_room)?;
        }
        let name = self.give_right(task, reply.take()).map_err(no_room)?;
        if let Some(notify) = notify.filter(|_| is_new && name.is_valid()) {
            let request = self.make_send_once(notify);
            self.request_dead_name(task, name, request);
        }
        Ok(name)
    }

    /// Returns a message that could not be sent to its sender, as if the sender had received it but
    /// with the header's rights in the fields that they came from. Returns `code` with any losses.
    #[allow(clippy::boxed_local, reason = "messages are always boxed")]
    pub(super) fn return_to_sender(
        &mut self,
        thread: ThreadKey,
        mut message: Box<Message<M>>,
        code: Code,
    ) -> Code {
        let (task, buffer) = (self.threads[thread].task, self.threads[thread].transfer.buffer);
        message.charge = None;
        let mut header =
            message.header(message.destination.disposition() as u8, message.reply_type);
        let Message { destination, reply, mut body, .. } = *message;
        let mut losses = 0;
        header.remote = self.name_or_lose(task, Some(destination), &mut losses).0.into();
        header.local = self.name_or_lose(task, reply, &mut losses).0.into();
        losses |= self.copy_out_body(task, &mut body, false);
        self.write_result(thread, buffer, &[header.as_bytes(), &body.bytes].concat());
        Code(code.0 | losses)
    }

    fn write_message(
        &mut self,
        task: TaskKey,
        transfer: &Transfer,
        header: &Header,
        body: &[u8],
    ) -> Access<(), M> {
        let map = &mut self.tasks[task].map;
        map.write(&mut self.machine, transfer.buffer, header.as_bytes())?;
        map.write(&mut self.machine, transfer.buffer + Header::SIZE as u64, body)
    }

    fn name_or_lose(&mut self, task: TaskKey, right: Option<Right>, losses: &mut Losses) -> Name {
        self.give_right(task, right).unwrap_or_else(|_| {
            *losses |= MACH_MSG_IPC_KERNEL;
            Name::NULL
        })
    }

    /// Gives the task all attachments, and puts their names and addresses into the bytes.
    fn copy_out_body(&mut self, task: TaskKey, body: &mut Body<M>, will_be_read: bool) -> Losses {
        let (mut offset, mut losses) = (0, 0);
        for attachment in core::mem::take(&mut body.attachments) {
            let item = loop {
                let item = Item::parse(&body.bytes, offset).expect("a complex body parses");
                offset = item.end();
                if !item.descriptor.is_plain() {
                    break item;
                }
            };
            let mut descriptor = item.descriptor;
            let placed = match attachment {
                Attachment::Rights(rights) if descriptor.is_inline() => {
                    let fields = body.bytes[item.data].as_chunks_mut().0.iter_mut();
                    for (field, right) in fields.zip(rights) {
                        *field =
                            u64::from(self.name_or_lose(task, right, &mut losses).0).to_le_bytes();
                    }
                    continue;
                }
                Attachment::Rights(rights) => self.copy_out_names(task, rights, &mut losses),
                Attachment::Memory(snapshot) => {
                    self.tasks[task].map.adopt(&mut self.machine, snapshot, will_be_read)
                }
                Attachment::Bytes(bytes) => {
                    self.tasks[task].map.adopt_bytes(&mut self.machine, &bytes)
                }
            };
            let address = placed.unwrap_or_else(|code| {
                let short = code == Code::KERN_RESOURCE_SHORTAGE;
                losses |= if short { MACH_MSG_VM_KERNEL } else { MACH_MSG_VM_SPACE };
                descriptor.bits = 0;
                0
            });
            descriptor.flags |= Descriptor::DEALLOCATE;
            body.bytes[item.data.start - Descriptor::SIZE..item.data.start]
                .copy_from_slice(&descriptor.to_bytes());
            body.bytes[item.data].copy_from_slice(&address.to_le_bytes());
        }
        losses
    }

    /// Puts rights into a new array. The memory comes first, so that the task is never given rights
    /// whose names it cannot be told.
    fn copy_out_names(
        &mut self,
        task: TaskKey,
        rights: Vec<Option<Right>>,
        losses: &mut Losses,
    ) -> Result<u64, Code> {
        let mut names = alloc::vec![Name::NULL; rights.len()];
        let address = match self.tasks[task].map.adopt_bytes(&mut self.machine, names.as_bytes()) {
            Ok(address) => address,
            Err(code) => {
                self.release_all(rights);
                return Err(code);
            }
        };
        for (name, right) in names.iter_mut().zip(rights) {
            *name = self.name_or_lose(task, right, losses);
        }
        self.tasks[task]
            .map
            .write(&mut self.machine, address, names.as_bytes())
            .map_err(Stop::give_up)?;
        Ok(address)
    }
}
