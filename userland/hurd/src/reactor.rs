//! Many conversations on one thread.
//!
//! Every port is in one set. A request to an [`Object`] becomes a future, and so does a call to
//! another server, which may call back before it answers. A future waits only by
//! [`Reactor::until`], and all that wait are polled after each message: they are few, and nothing
//! needs to know whom to wake.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, VecDeque};
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::any::Any;
use core::cell::{Cell, RefCell};
use core::future::poll_fn;
use core::pin::{Pin, pin};
use core::task::{Context, Poll, Waker};
use core::time::Duration;

use machvm_abi::routines::REPLY_OFFSET;
use machvm_rt::internal::foreign::Answer;
use machvm_rt::{Code, Decode, Encode, Message, Notification, PortSet, ReceiveRight, Reply};
use machvm_rt::{Result, SendRight};

use crate::protocol::{EINTR, INTERRUPT_OPERATION};

type Job = Pin<Box<dyn Future<Output = ()>>>;

/// What the first to finish gives. The other is dropped.
pub(crate) async fn either<T>(one: impl Future<Output = T>, other: impl Future<Output = T>) -> T {
    let (mut one, mut other) = (pin!(one), pin!(other));
    poll_fn(|context| match one.as_mut().poll(context) {
        Poll::Pending => other.as_mut().poll(context),
        ready => ready,
    })
    .await
}

/// What a port stands for, until no send right to it is left.
pub(crate) trait Object: Any {
    /// Unless this has replied, its result is the reply.
    async fn serve(self: &Rc<Self>, request: &mut Request) -> Result<()>;
}

struct Served {
    port: ReceiveRight,
    object: Rc<dyn Any>,
    start: fn(Rc<dyn Any>, Request) -> Job,
    signals: Rc<Signals>,
    /// A right was made after the notification was asked for, which may therefore be stale.
    is_reissued: bool,
}

/// What concerns the requests that wait on one port.
#[derive(Default)]
struct Signals {
    interrupts: Cell<u64>,
    waits: Cell<u64>,
}

pub(crate) struct Reactor {
    set: PortSet,
    served: RefCell<BTreeMap<u32, Served>>,
    inboxes: RefCell<BTreeMap<u32, VecDeque<Message>>>,
    /// Ports in the set that nobody has a right to. Reusing one saves three traps.
    spare: RefCell<Vec<ReceiveRight>>,
    jobs: RefCell<Vec<Job>>,
    /// It leaves with the next receive.
    answer: Cell<Option<Answer>>,
    /// Whether a future has run since this was cleared, and so may have ended another's wait.
    has_moved: Cell<bool>,
    now: Cell<Option<Duration>>,
    deadline: Cell<Option<Duration>>,
    received: Cell<u64>,
    /// How long a silence somebody waits for, and how many there have been.
    patience: Cell<Option<Duration>>,
    silences: Cell<u64>,
}

impl Reactor {
    pub(crate) fn new() -> Result<Reactor> {
        Ok(Reactor {
            set: PortSet::new()?,
            served: RefCell::default(),
            inboxes: RefCell::default(),
            spare: RefCell::default(),
            jobs: RefCell::default(),
            answer: Cell::new(None),
            has_moved: Cell::new(false),
            now: Cell::new(None),
            deadline: Cell::new(None),
            received: Cell::new(0),
            patience: Cell::new(None),
            silences: Cell::new(0),
        })
    }

    /// Serves until `main` is done.
    pub(crate) fn run<T>(&'static self, main: impl Future<Output = T>) -> T {
        let (mut main, mut context) = (pin!(main), Context::from_waker(Waker::noop()));
        loop {
            self.deadline.set(None);
            self.patience.set(None);
            if let Poll::Ready(result) = main.as_mut().poll(&mut context) {
                return result;
            }
            let mut jobs = self.jobs.take();
            let before = jobs.len();
            jobs.retain_mut(|job| job.as_mut().poll(&mut context).is_pending());
            let has_moved = self.has_moved.take() || jobs.len() < before;
            jobs.append(&mut self.jobs.borrow_mut());
            self.jobs.replace(jobs);
            if has_moved {
                continue;
            }
            let timeout = self.deadline.get().map(|deadline| deadline.saturating_sub(self.now()));
            let timeout = timeout.into_iter().chain(self.patience.get()).min();
            self.now.set(None);
            match self.set.exchange(self.answer.take(), timeout) {
                Ok(message) => {
                    self.received.update(|count| count + 1);
                    self.dispatch(message);
                }
                Err(Code::MACH_RCV_TIMED_OUT) if timeout == self.patience.get() => {
                    self.silences.update(|count| count + 1)
                }
                Err(_) => {}
            }
        }
    }

    fn dispatch(&'static self, mut message: Message) {
        let name = message.destination();
        if let Some(inbox) = self.inboxes.borrow_mut().get_mut(&name) {
            return inbox.push_back(message);
        }
        let mut table = self.served.borrow_mut();
        let Some(served) = table.get_mut(&name) else { return };
        if message.notification() == Some(Notification::NoSenders) {
            if core::mem::take(&mut served.is_reissued) {
                _ = served.port.notify_on_no_senders();
            } else if let Some(Served { port, object, signals, .. }) = table.remove(&name) {
                drop(table);
                signals.interrupts.update(|count| count + 1);
                self.spare.borrow_mut().push(port);
                drop(object);
            }
            return;
        }
        let signals = Rc::clone(&served.signals);
        let (reply, interrupts) = (Some(message.defer()), signals.interrupts.get());
        let mut request = Request { reactor: self, message, reply, signals, interrupts };
        if request.id() == INTERRUPT_OPERATION {
            request.signals.interrupts.update(|count| count + 1);
            return request.answer(Code::KERN_SUCCESS, ());
        }
        self.jobs.borrow_mut().push((served.start)(Rc::clone(&served.object), request));
    }

    pub(crate) fn spawn(&self, job: impl Future<Output = ()> + 'static) {
        self.has_moved.set(true);
        self.jobs.borrow_mut().push(Box::pin(job));
    }

    /// How many messages have come.
    pub(crate) fn received(&self) -> u64 {
        self.received.get()
    }

    /// Waits for `condition` to give something.
    pub(crate) async fn until<T>(&self, mut condition: impl FnMut() -> Option<T>) -> T {
        self.has_moved.set(true);
        let result = poll_fn(|_| condition().map_or(Poll::Pending, Poll::Ready)).await;
        self.has_moved.set(true);
        result
    }

    /// The time since boot.
    pub(crate) fn now(&self) -> Duration {
        let now = self.now.get().unwrap_or_else(|| machvm_rt::uptime().unwrap_or_default());
        self.now.set(Some(now));
        now
    }

    /// For a condition, which is then looked at again by `deadline`.
    pub(crate) fn is_past(&self, deadline: Duration) -> bool {
        self.deadline.update(|earliest| Some(earliest.map_or(deadline, |it| it.min(deadline))));
        self.now() >= deadline
    }

    pub(crate) async fn sleep(&self, duration: Duration) {
        let deadline = self.now() + duration;
        self.until(|| self.is_past(deadline).then_some(())).await;
    }

    /// Waits until no message has come for this long. Unlike sleeping, it costs the others no look at
    /// the clock. One future may do this at a time.
    pub(crate) async fn silence(&self, duration: Duration) {
        let before = self.silences.get();
        self.until(|| {
            self.patience.set(Some(duration));
            (self.silences.get() != before).then_some(())
        })
        .await;
    }

    fn port(&self) -> Result<ReceiveRight> {
        self.spare.borrow_mut().pop().map(Ok).unwrap_or_else(|| {
            let port = ReceiveRight::new()?;
            self.set.insert(&port).map(|()| port)
        })
    }

    /// A right to a new port for `object`.
    pub(crate) fn serve<T: Object>(&self, object: Rc<T>) -> Result<SendRight> {
        fn start<T: Object>(object: Rc<dyn Any>, mut request: Request) -> Job {
            Box::pin(async move {
                if let Ok(object) = object.downcast::<T>() {
                    let code = Code::of(object.serve(&mut request).await);
                    request.answer(code, ());
                }
            })
        }
        let port = self.port()?;
        let right = port.make_send()?;
        port.notify_on_no_senders()?;
        let (start, signals) = (start::<T>, Rc::default());
        let served = Served { port, object, start, signals, is_reissued: false };
        self.served.borrow_mut().insert(right.name(), served);
        Ok(right)
    }

    /// Another right to a port that is still served.
    pub(crate) fn reissue(&self, name: u32) -> Result<SendRight> {
        let mut table = self.served.borrow_mut();
        let served = table.get_mut(&name).ok_or(Code::KERN_INVALID_NAME)?;
        served.is_reissued = true;
        served.port.make_send()
    }

    /// What a right stands for, if it is one of ours.
    pub(crate) fn object<T: Object>(&self, right: &SendRight) -> Option<Rc<T>> {
        Rc::clone(&self.served.borrow().get(&right.name())?.object).downcast().ok()
    }

    pub(crate) fn inbox(&self) -> Result<Inbox<'_>> {
        let port = self.port()?;
        self.inboxes.borrow_mut().insert(port.name(), VecDeque::new());
        Ok(Inbox { listening: Listening(self, port.name()), port })
    }

    /// Like [`SendRight::call`], but other work goes on meanwhile.
    pub(crate) async fn call(
        &self,
        to: &SendRight,
        id: i32,
        items: impl Encode,
    ) -> Result<Message> {
        let inbox = self.inbox()?;
        to.request(id, items, &inbox.port)?;
        let reply = inbox.next().await;
        inbox.conclude(id, reply)
    }

    /// The same, with the first results taken.
    pub(crate) async fn ask<T: Decode>(
        &self,
        to: &SendRight,
        id: i32,
        items: impl Encode,
    ) -> Result<T> {
        self.call(to, id, items).await?.take()
    }

    /// The same, for no results.
    pub(crate) async fn tell(&self, to: &SendRight, id: i32, items: impl Encode) -> Result<()> {
        self.call(to, id, items).await.map(drop)
    }
}

/// A port whose messages one future takes in turn. Dropping it destroys the port.
pub(crate) struct Inbox<'a> {
    listening: Listening<'a>,
    pub(crate) port: ReceiveRight,
}

struct Listening<'a>(&'a Reactor, u32);

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        self.0.inboxes.borrow_mut().remove(&self.1);
    }
}

impl Inbox<'_> {
    fn take(&self) -> Option<Message> {
        self.listening.0.inboxes.borrow_mut().get_mut(&self.port.name())?.pop_front()
    }

    pub(crate) async fn next(&self) -> Message {
        self.listening.0.until(|| self.take()).await
    }

    /// Reads the one reply that could come, after which the port is as good as new.
    fn conclude(self, id: i32, mut reply: Message) -> Result<Message> {
        self.listening.0.spare.borrow_mut().push(self.port);
        if reply.id() != id + REPLY_OFFSET {
            return Err(Code::MIG_SERVER_DIED);
        }
        Code(reply.take()?).into_result().map(|()| reply)
    }
}

pub(crate) struct Request {
    reactor: &'static Reactor,
    message: Message,
    reply: Option<Reply>,
    signals: Rc<Signals>,
    /// How many interrupts are not meant for this request.
    interrupts: u64,
}

impl Request {
    pub(crate) fn id(&self) -> i32 {
        self.message.id()
    }

    pub(crate) fn take<T: Decode>(&mut self) -> Result<T> {
        self.message.take()
    }

    /// The results leave later, so they own what they carry.
    pub(crate) fn reply(&mut self, results: impl Encode + 'static) -> Result<()> {
        self.answer(Code::KERN_SUCCESS, results);
        Ok(())
    }

    fn answer(&mut self, code: Code, results: impl Encode) {
        let answer = self.reply.take().and_then(|reply| reply.answer(code, results));
        if let Some(earlier) = answer.and_then(|answer| self.reactor.answer.replace(Some(answer))) {
            earlier.send();
        }
    }

    fn take_interrupt(&mut self) -> bool {
        let count = self.signals.interrupts.get();
        core::mem::replace(&mut self.interrupts, count) != count
    }

    /// Waits until `is_ready`, or gives `EINTR` if the client has had a signal or has gone.
    pub(crate) async fn wait(&mut self, is_ready: impl Fn() -> bool) -> Result<()> {
        if is_ready() {
            return Ok(());
        }
        // `select` leaves its other requests behind, so each new wait has the old ones looked at.
        self.signals.waits.update(|count| count + 1);
        let mut waits = self.signals.waits.get();
        let reactor = self.reactor;
        let outcome = || {
            let is_ready = is_ready();
            let is_doubtful = is_ready || waits != self.signals.waits.get();
            waits = self.signals.waits.get();
            let has_gone = is_doubtful && self.reply.as_ref().is_none_or(Reply::is_abandoned);
            if has_gone || self.take_interrupt() {
                Some(Err(EINTR))
            } else {
                is_ready.then_some(Ok(()))
            }
        };
        reactor.until(outcome).await
    }

    /// Makes a call for the client, and passes the client's interrupts on.
    pub(crate) async fn forward(
        &mut self,
        to: &SendRight,
        id: i32,
        items: impl Encode,
    ) -> Result<Message> {
        let reactor = self.reactor;
        let inbox = reactor.inbox()?;
        to.request(id, items, &inbox.port)?;
        loop {
            let event = || inbox.take().map(Some).or_else(|| self.take_interrupt().then_some(None));
            match reactor.until(event).await {
                Some(reply) => return inbox.conclude(id, reply),
                None => reactor.tell(to, INTERRUPT_OPERATION, ()).await?,
            }
        }
    }
}
