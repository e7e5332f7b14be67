//! Rights and messages, as the host is shown them.

use alloc::vec::Vec;

use machvm_abi::inspect::{self, Item, PortLink, Receiver};
use machvm_abi::message::{Descriptor, items};

use crate::Kernel;
use crate::arena::{Device, PortKey};
use crate::ipc::{Attachment, Holder, Message, Object, Right, port_of};
use crate::machine::Machine;

/// How many items without rights or memory are shown, and how much of any item's data.
const PLAIN_ITEMS: usize = 32;
const DATA_SHOWN: usize = 96;

impl<M: Machine> Kernel<M> {
    pub(crate) fn link(&self, port: PortKey) -> PortLink {
        let receiver = match self.ports.get(port).map(|port| port.holder) {
            None => Receiver::Dead,
            Some(Holder::Task(task, name)) => Receiver::Task { task: task.id, name: name.0 },
            Some(Holder::Message(port)) => Receiver::InTransit(port.map(|port| port.id)),
            Some(Holder::Kernel(object)) => Receiver::Kernel(match object {
                Object::Task(task) => inspect::Object::Task(task.id),
                Object::Thread(thread) => inspect::Object::Thread(thread.id),
                Object::Ledger(ledger) => inspect::Object::Ledger(ledger.id),
                Object::ExceptionReply(thread) => inspect::Object::ExceptionReply(thread.id),
                Object::Device(Device::CONSOLE) => inspect::Object::Console,
                Object::Device(Device::Console(stream)) => inspect::Object::Stream(stream),
                Object::Device(Device::Time) => inspect::Object::Time,
                Object::Device(Device::Service) => inspect::Object::Service,
                Object::Device(Device::Disk { disk, slice }) => {
                    inspect::Object::Disk { disk, slice }
                }
                Object::Control(memory) => inspect::Object::MemoryControl(memory.0),
                Object::Name(memory) => inspect::Object::MemoryName(memory.0),
                Object::Single(object) => object,
            }),
        };
        PortLink { port: port.id, receiver }
    }

    pub(crate) fn link_of(&self, right: &Option<Right>) -> Option<PortLink> {
        port_of(right).map(|port| self.link(port))
    }

    fn describe_right(&self, right: &Right) -> inspect::Right {
        inspect::Right { kind: right.kind, port: self.link(right.port) }
    }

    pub(super) fn describe(&self, message: &Message<M>) -> inspect::Message {
        let (bytes, mut attachments) = (&message.body.bytes, message.body.attachments.iter());
        let (mut shown, mut plain) = (Vec::new(), 0);
        let start = |data: &[u8]| data[..data.len().min(DATA_SHOWN)].to_vec().into();
        for item in items(bytes).map_while(Result::ok) {
            let descriptor @ Descriptor { kind, bits, count, .. } = item.descriptor;
            let attached = !descriptor.is_plain();
            shown.push(match attached.then(|| attachments.next()).flatten() {
                Some(Attachment::Rights(rights)) => Item::Rights(
                    rights.iter().map(|it| Some(self.describe_right(it.as_ref()?))).collect(),
                ),
                Some(Attachment::Memory(memory)) => Item::Memory {
                    kind,
                    bits,
                    count,
                    data: memory.prefix(DATA_SHOWN as u64).into(),
                },
                Some(Attachment::Bytes(data)) => {
                    Item::Memory { kind, bits, count, data: start(data) }
                }
                None if plain == PLAIN_ITEMS => continue,
                None => {
                    plain += 1;
                    Item::Inline { kind, bits, count, data: start(&bytes[item.data]) }
                }
            });
        }
        inspect::Message {
            id: message.id,
            size: message.size() as u64,
            sender: message.sender,
            destination: self.describe_right(&message.destination),
            reply: message.reply.as_ref().map(|reply| self.describe_right(reply)),
            items: shown,
        }
    }
}
