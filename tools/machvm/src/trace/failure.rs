//! A failed `mach_msg` in words.

use machvm_abi::constants;
use machvm_abi::inspect::{Attempt, Culprit};
use machvm_abi::message::{Descriptor, Disposition};

use crate::describe;

/// `message 7, 48 bytes, to name 999 (MAKE_SEND), receive on name 2`.
pub(super) fn given(id: Option<i32>, attempt: &Attempt) -> String {
    let [remote, local, ..] = attempt.bits.unwrap_or(0).to_le_bytes();
    let reply = attempt.reply.filter(|&name| name != 0 || local != 0);
    let parts = [
        id.map(describe::message_id),
        attempt.size.map(|size| format!("{size} bytes")),
        attempt.destination.map(|name| format!("to name {name} ({})", type_name(remote))),
        reply.map(|name| format!("reply to name {name} ({})", type_name(local))),
        attempt.receive.map(|name| format!("receive on name {name}")),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

/// `item 0 (offset 32): COPY_SEND, 1 of 32 bits; a right takes 64 bits inline`.
pub(super) fn culprit(Culprit { index, offset, descriptor, name, address }: Culprit) -> String {
    let descriptor @ Descriptor { kind, bits, count, flags } = Descriptor::from_bytes(descriptor);
    let mut text =
        format!("item {index} (offset {offset}): {}, {count} of {bits} bits", type_name(kind));
    text.extend(address.map(|address| format!(" at {address:#x}")));
    text.extend(name.map(|name| format!("; name {name} has no such right")));
    text + match (descriptor.disposition(), descriptor.is_inline()) {
        (Some(_), true) if bits != 64 => "; a right takes 64 bits inline",
        (Some(_), false) if bits != 32 => "; a right takes 32 bits out of line",
        _ if flags & Descriptor::RESERVED != 0 => "; its unused bits are set",
        (_, true) if descriptor.deallocates() => "; inline data cannot be deallocated",
        _ => "",
    }
}

fn type_name(kind: u8) -> String {
    let Some(how) = Disposition::from_type(kind.into()) else {
        let named =
            constants::ALL.iter().filter(|(_, value)| kind != 0 && *value == i64::from(kind));
        let name = named.filter_map(|(name, _)| name.strip_prefix("MACH_MSG_TYPE_")).next();
        return name.map_or_else(|| format!("type {kind}"), str::to_owned);
    };
    let name = match how {
        Disposition::MoveReceive => "MOVE_RECEIVE",
        Disposition::MoveSend => "MOVE_SEND",
        Disposition::MoveSendOnce => "MOVE_SEND_ONCE",
        Disposition::CopySend => "COPY_SEND",
        Disposition::MakeSend => "MAKE_SEND",
        Disposition::MakeSendOnce => "MAKE_SEND_ONCE",
    };
    name.to_owned()
}
