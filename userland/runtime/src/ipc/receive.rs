//! The right to receive from a port, and sets of such rights.

use core::convert::Infallible;
use core::time::Duration;

use machvm_abi::constants::*;
use machvm_abi::message::{Disposition, Name};
use machvm_abi::routines::Kind;

use super::send::owned_name;
use super::{As, Message, Named, SendOnceRight, SendRight, transfer};
use crate::sys::trap;
use crate::{Code, Result, Task, stubs};

/// The right to receive from a port. Dropping it destroys the port.
#[derive(Debug)]
pub struct ReceiveRight(Name);

owned_name!(ReceiveRight);

impl ReceiveRight {
    pub(crate) fn raw(&self) -> Name {
        self.0
    }

    /// A new port.
    pub fn new() -> Result<ReceiveRight> {
        let name = Some(trap::reply_port()).filter(|name| name.is_valid());
        name.map(ReceiveRight).ok_or(Code::KERN_RESOURCE_SHORTAGE)
    }

    /// A send right to this port.
    pub fn make_send(&self) -> Result<SendRight> {
        trap::insert_right(Task::current().port().raw(), self.0, self.0, Disposition::MakeSend)?;
        Ok(SendRight::own(self.0))
    }

    /// A send-once right to this port.
    pub fn make_send_once(&self) -> Result<SendOnceRight> {
        let how = Disposition::MakeSendOnce as u32;
        let Named(name, _) = stubs::mach_port_extract_right(Task::current().port(), self.0, how)?;
        Ok(SendOnceRight::own(name))
    }

    /// Waits for a message. One with over 256 KiB inline is destroyed instead, which gives
    /// [`Code::MACH_RCV_TOO_LARGE`].
    pub fn receive(&self) -> Result<Message> {
        transfer::receive(self.0, None)
    }

    /// Like [`receive`](Self::receive), but gives up with [`Code::MACH_RCV_TIMED_OUT`].
    pub fn receive_timeout(&self, timeout: Duration) -> Result<Message> {
        transfer::receive(self.0, Some(timeout))
    }

    /// Passes each message to `handler` for as long as the port can be received from.
    ///
    /// Unless the handler has replied or deferred, its result is the reply. Whatever it has not
    /// taken is released first. No client can make the loop wait or end.
    pub fn serve(&self, handler: impl FnMut(&mut Message) -> Result<()>) -> Result<Infallible> {
        serve(self.0, handler)
    }

    /// Has [`Notification::NoSenders`](crate::Notification::NoSenders) sent to this port as soon as
    /// there is no send right to it.
    pub fn notify_on_no_senders(&self) -> Result<()> {
        self.request(self.0, MACH_NOTIFY_NO_SENDERS, 0)
    }

    /// Asks for a notification about `name` to come to this port.
    pub(super) fn request(&self, name: Name, id: i32, sync: u32) -> Result<()> {
        let notify = Named(self.0, Disposition::MakeSendOnce);
        stubs::mach_port_request_notification(Task::current().port(), name, id, sync, notify)
            .map(drop)
    }
}

impl Drop for ReceiveRight {
    fn drop(&mut self) {
        destroy(self.0, MACH_PORT_RIGHT_RECEIVE);
    }
}

/// Ports that are received from together.
#[derive(Debug)]
pub struct PortSet(pub(super) Name);

impl PortSet {
    /// An empty set.
    pub fn new() -> Result<PortSet> {
        stubs::mach_port_allocate(Task::current().port(), MACH_PORT_RIGHT_PORT_SET).map(PortSet)
    }

    /// Makes a port a member, until it is removed, dropped, sent away or put in another set.
    /// [`Message::destination`] tells the members' messages apart.
    pub fn insert(&self, port: &ReceiveRight) -> Result<()> {
        stubs::mach_port_move_member(Task::current().port(), port.0, self.0)
    }

    /// Takes a port out of whichever set it is in.
    pub fn remove(port: &ReceiveRight) -> Result<()> {
        stubs::mach_port_move_member(Task::current().port(), port.0, Name::NULL)
    }

    /// See [`ReceiveRight::receive`].
    pub fn receive(&self) -> Result<Message> {
        transfer::receive(self.0, None)
    }

    /// See [`ReceiveRight::receive_timeout`].
    pub fn receive_timeout(&self, timeout: Duration) -> Result<Message> {
        transfer::receive(self.0, Some(timeout))
    }

    /// See [`ReceiveRight::serve`].
    pub fn serve(&self, handler: impl FnMut(&mut Message) -> Result<()>) -> Result<Infallible> {
        serve(self.0, handler)
    }
}

impl Drop for PortSet {
    fn drop(&mut self) {
        destroy(self.0, MACH_PORT_RIGHT_PORT_SET);
    }
}

/// `mach_port_mod_refs` without a reply, since the right may be the last reply port to be had.
fn destroy(name: Name, right: u32) {
    const MOD_REFS: i32 = 3208;
    if name.is_valid() {
        _ = Task::current().port().send(MOD_REFS, (As(Kind::Name, name), right, -1));
    }
}

fn serve(from: Name, mut handler: impl FnMut(&mut Message) -> Result<()>) -> Result<Infallible> {
    loop {
        match transfer::receive(from, None) {
            Ok(mut request) => {
                let outcome = handler(&mut request);
                request.conclude(outcome);
            }
            // That message is lost, and its sender is told.
            Err(
                Code::MACH_RCV_TOO_LARGE
                | Code::MACH_RCV_INVALID_DATA
                | Code::MACH_RCV_HEADER_ERROR
                | Code::MACH_RCV_BODY_ERROR,
            ) => {}
            Err(code) => return Err(code),
        }
    }
}
