//! Standard input, output and error. To a program each is like its end of a pipe.

use alloc::collections::VecDeque;
use alloc::format;
use alloc::rc::Rc;
use core::cell::{Cell, RefCell};
use core::time::Duration;

use machvm_hurd_wire::Kind;
use machvm_hurd_wire::frames::{STANDARD_ERROR, STANDARD_OUTPUT};
use machvm_rt::internal::foreign::{device_write, host_get_time64};
use machvm_rt::{Pages, Result, SendRight};

use crate::System;
use crate::host::open_device;
use crate::io::{self, Modes, User};
use crate::items::{Characters, Text, Words};
use crate::paths::Retry;
use crate::protocol::*;
use crate::reactor::{Object, Request};

/// The kernel's device for one stream to the host. All of them read the host's input.
pub(crate) struct Device(&'static System, SendRight);

impl Device {
    pub(crate) fn open(system: &'static System, stream: u8) -> Result<Device> {
        open_device(&system.given.device_master, &format!("stream{stream}"))
            .map(|it| Device(system, it))
    }

    pub(crate) fn write(&self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let written = usize::try_from(device_write(&self.1, 0, 0, bytes)?).ok();
            bytes = written
                .filter(|count| *count > 0)
                .and_then(|count| bytes.get(count..))
                .ok_or(EIO)?;
        }
        Ok(())
    }

    /// Waits for input, and gives `None` at its end.
    pub(crate) async fn read(&self) -> Option<Pages> {
        const DEVICE_READ: i32 = 2804;
        let (mode, record, wanted) = (0, 0_u64, 64 << 10);
        let input = self.0.reactor.ask::<Pages>(&self.1, DEVICE_READ, (mode, record, wanted)).await;
        input.ok().filter(|input| !input.is_empty())
    }
}

/// The command's first three descriptors.
pub(crate) fn open_all(system: &'static System) -> Result<[SendRight; 3]> {
    Ok([open(system, 0)?, open(system, STANDARD_OUTPUT)?, open(system, STANDARD_ERROR)?])
}

pub(crate) fn open(system: &'static System, descriptor: u8) -> Result<SendRight> {
    system.reactor.serve(Rc::new(Stream {
        system,
        descriptor,
        device: Device::open(system, descriptor.max(STANDARD_OUTPUT))?,
        modes: Modes::new(if descriptor == 0 { O_READ } else { O_WRITE }),
        input: RefCell::default(),
        is_fetching: Cell::new(false),
        has_ended: Cell::new(false),
    }))
}

struct Stream {
    system: &'static System,
    descriptor: u8,
    device: Device,
    modes: Modes,
    input: RefCell<VecDeque<u8>>,
    is_fetching: Cell<bool>,
    has_ended: Cell<bool>,
}

impl Stream {
    /// Whether a read would not wait. If it would, input is sent for. The host reads only then, so
    /// a command that never reads leaves the input to whoever comes next.
    fn is_readable(self: &Rc<Self>) -> bool {
        let is_readable = self.has_ended.get() || !self.input.borrow().is_empty();
        if !is_readable && !self.is_fetching.replace(true) {
            let stream = Rc::clone(self);
            self.system.reactor.spawn(async move {
                match stream.device.read().await {
                    Some(bytes) => stream.input.borrow_mut().extend(&*bytes),
                    None => stream.has_ended.set(true),
                }
                stream.is_fetching.set(false);
            });
        }
        is_readable
    }

    async fn read(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        let (offset, amount): (i64, u64) = request.take()?;
        self.check_transfer(O_READ, offset)?;
        if self.modes.has(O_NONBLOCK) && !self.is_readable() {
            return Err(EAGAIN);
        }
        request.wait(|| amount == 0 || self.is_readable()).await?;
        let mut input = self.input.borrow_mut();
        let length = usize::try_from(amount).unwrap_or(usize::MAX).min(input.len());
        let bytes = Characters::of(&input.make_contiguous()[..length])?;
        input.drain(..length);
        request.reply(bytes)
    }

    fn check_transfer(&self, direction: u32, offset: i64) -> Result<()> {
        self.modes.require(direction)?;
        if offset == -1 { Ok(()) } else { Err(ESPIPE) }
    }

    /// The C library leaves it to the server to keep the time.
    async fn select(
        self: &Rc<Self>,
        request: &mut Request,
        deadline: Option<Duration>,
    ) -> Result<()> {
        let wanted: u32 = request.take()?;
        let ready = || match self.descriptor {
            0 if wanted & SELECT_READ != 0 && self.is_readable() => SELECT_READ,
            0 => 0,
            _ => wanted & SELECT_WRITE,
        };
        request
            .wait(|| ready() != 0 || deadline.is_some_and(|it| self.system.reactor.is_past(it)))
            .await?;
        request.reply(ready())
    }

    /// The time since boot at a time of day.
    fn deadline(&self, Words(time): Words<2>) -> Result<Duration> {
        let duration = |time: &[u64]| {
            Duration::from_secs(time[0]).saturating_add(Duration::from_nanos(time[1]))
        };
        let now = duration(&host_get_time64(&self.system.given.privileged_host)?);
        Ok(self.system.reactor.now().saturating_add(duration(&time).saturating_sub(now)))
    }
}

impl Object for Stream {
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()> {
        let duplicate = || self.system.reactor.serve(Rc::clone(self));
        match request.id() {
            IO_READ => self.read(request).await,
            IO_WRITE => {
                let (bytes, offset): (Characters, i64) = request.take()?;
                self.check_transfer(O_WRITE, offset)?;
                self.device.write(&bytes.0)?;
                request.reply(bytes.0.len() as u64)
            }
            IO_READABLE => request.reply(self.input.borrow().len() as u64),
            IO_SELECT => self.select(request, None).await,
            IO_SELECT_TIMEOUT => {
                let deadline = self.deadline(request.take()?)?;
                self.select(request, Some(deadline)).await
            }
            IO_STAT => request.reply(io::status(
                &io::special(Kind::Fifo, u64::from(self.descriptor) + 1),
                [0, 0],
                0,
            )),
            IO_SEEK => Err(ESPIPE),
            IO_PATHCONF | FILE_SYNC | FILE_SET_SIZE => Err(EINVAL),
            IO_DUPLICATE | IO_RESTRICT_AUTH => request.reply(duplicate()?),
            IO_REAUTHENTICATE => {
                User::authenticate(self.system, &request.take()?, &duplicate()?).await.map(drop)
            }
            DIR_LOOKUP => match request.take::<Text>()?.0[..] {
                [] => request.reply(Retry::done(duplicate()?)),
                _ => Err(ENOTDIR),
            },
            _ => self.modes.serve(request),
        }
    }
}
