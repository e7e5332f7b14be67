//! Translators: putting one on a node, starting one, and asking one for its root.

use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};

use machvm_rt::{Code, Encode, Result, SendRight};
use zerocopy::IntoBytes;

use crate::System;
use crate::io::User;
use crate::items::{Characters, Integers};
use crate::paths::Retry;
use crate::process::Process;
use crate::protocol::*;
use crate::reactor::Request;

/// Makes `control`, which may be null, the node's active translator. The image records nothing.
pub(crate) async fn attach(system: &System, node: &SendRight, control: &SendRight) -> Result<()> {
    let request = (0, FS_TRANS_SET | FS_TRANS_ORPHAN, 0, Characters::empty(), control);
    system.reactor.tell(node, FILE_SET_TRANSLATOR, request).await
}

/// The arguments of `fsys_getroot`.
pub(crate) fn root_request<'a>(
    parent: &'a SendRight,
    user: &User,
    flags: u32,
) -> Result<impl Encode + use<'a>> {
    Ok((parent, Integers::of(user.users.as_bytes())?, Integers::of(user.groups.as_bytes())?, flags))
}

#[derive(Default)]
pub(crate) struct Translator {
    /// What to start when none is running.
    command: Option<Vec<u8>>,
    control: RefCell<Option<Rc<SendRight>>>,
    is_starting: Cell<bool>,
}

impl Translator {
    pub(crate) fn passive(command: Vec<u8>) -> Translator {
        Translator { command: Some(command), ..Translator::default() }
    }

    pub(crate) fn active(control: SendRight) -> Translator {
        Translator { control: RefCell::new(Some(Rc::new(control))), ..Translator::default() }
    }

    pub(crate) fn control(&self) -> Option<Rc<SendRight>> {
        self.control.borrow().clone()
    }

    /// Asks the one that is running to end.
    pub(crate) async fn dismiss(&self, system: &System, flags: u32) -> Result<()> {
        let Some(control) = self.control() else { return Ok(()) };
        match system.reactor.tell(&control, FSYS_GOAWAY, flags).await {
            Err(Code::MACH_SEND_INVALID_DEST | Code::MIG_SERVER_DIED) => Ok(()),
            outcome => outcome,
        }
    }

    /// Its answer to a client, or `None` if it has died for good. `underlying` opens its node.
    pub(crate) async fn root(
        &self,
        system: &'static System,
        request: &mut Request,
        (parent, user, flags): (&SendRight, &User, u32),
        underlying: impl AsyncFn(u32) -> Result<SendRight>,
    ) -> Result<Option<Retry>> {
        loop {
            request.wait(|| !self.is_starting.get()).await?;
            let (control, is_new) = match (self.control(), &self.command) {
                (Some(control), _) => (control, false),
                (None, None) => return Ok(None),
                (None, Some(command)) => {
                    self.is_starting.set(true);
                    let started = start(system, command, &underlying).await;
                    self.is_starting.set(false);
                    (Rc::clone(self.control.borrow_mut().insert(Rc::new(started?))), true)
                }
            };
            match request.forward(&control, FSYS_GETROOT, root_request(parent, user, flags)?).await
            {
                Err(Code::MACH_SEND_INVALID_DEST | Code::MIG_SERVER_DIED) if is_new => {
                    return Err(EDIED);
                }
                Err(Code::MACH_SEND_INVALID_DEST | Code::MIG_SERVER_DIED) => {
                    self.control.borrow_mut().take_if(|current| *current == control);
                }
                reply => return reply?.take().map(Some),
            }
        }
    }
}

/// Returns the new translator's control port.
async fn start(
    system: &'static System,
    command: &[u8],
    underlying: impl AsyncFn(u32) -> Result<SendRight>,
) -> Result<SendRight> {
    let bootstrap = system.reactor.inbox()?;
    let process = Process::server(system, command, &bootstrap.port.make_send()?).await?;
    system.translators.borrow_mut().push(process.pid.cast_unsigned());
    bootstrap.port.notify_on_no_senders()?;
    let mut message = bootstrap.next().await;
    if message.id() != FSYS_STARTUP {
        return Err(EDIED);
    }
    let (flags, control) = message.take()?;
    message.reply(underlying(flags).await?)?;
    Ok(control)
}
