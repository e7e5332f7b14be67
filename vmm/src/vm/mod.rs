//! A running VM, and the threads that serve it.
//!
//! | thread | job | sleeps |
//! |---|---|---|
//! | [`vcpu`] | runs the guest; moves its output, input and events | while the guest is idle |
//! | [`clock`] | the tick and the timeout | while the guest is idle |
//! | [`console`] | one writes the output, one reads the input | in `write` and `read` |
//! | control | accepts clients, each of which gets a thread | in `accept` |
//!
//! They meet in [`shared::Shared`]. No thread blocks on a stream while it holds that lock or runs
//! the guest, so no stream can hold up inspection, the timeout or a stop.

mod clock;
mod console;
pub(crate) mod events;
pub(crate) mod shared;
mod vcpu;

use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use machvm_abi::inspect::{Answer, Detail, Request, Scope, Snapshot};

use self::events::{Events, Interest};
use self::shared::Shared;
use crate::control::directory::Directory;
use crate::control::protocol::Notes;
use crate::control::server::Server;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::kvm::{Machine, remedy};
use crate::outcome::Outcome;
use crate::program::{Image, Program};
use crate::sandbox::{self, Needs, Share};

/// How long the guest kernel may take to answer a request.
pub(crate) const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// What the public `snapshot` methods ask for.
pub(crate) const USUAL_DETAIL: Detail =
    Detail { names: Scope::All, regions: Scope::All, contexts: Scope::None };

/// A virtual machine. Dropping it ends it.
pub struct Vm {
    shared: Arc<Shared>,
    images: Vec<Arc<Image>>,
    server: Mutex<Option<Server>>,
    unlaunched: Mutex<Option<Unlaunched>>,
    /// Those that are sure to return when asked.
    threads: Mutex<Vec<JoinHandle<()>>>,
}

pub(crate) struct Parts {
    pub(crate) machine: Machine,
    pub(crate) server: Option<Server>,
    pub(crate) images: Vec<Arc<Image>>,
    pub(crate) programs: Vec<Program>,
    pub(crate) memory: u64,
    pub(crate) timeout: Option<Duration>,
    pub(crate) input: Option<Box<dyn Read + Send>>,
    pub(crate) output: Option<Box<dyn Write + Send>>,
}

struct Unlaunched {
    machine: Machine,
    timeout: Option<Duration>,
    input: Option<Box<dyn Read + Send>>,
    output: Option<Box<dyn Write + Send>>,
}

/// Nothing guarded here is left half changed by a panic, so poison is ignored.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts a named thread, or says which limit of the host's forbids that.
pub fn spawn(name: &str, job: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).spawn(job);
    thread
        .map_err(|error| Error::failed(format!("cannot start a thread: {error}{}", remedy(&error))))
}

impl Vm {
    pub(crate) fn assemble(parts: Parts) -> Self {
        let Parts { machine, server, images, programs, memory, timeout, input, output } = parts;
        let shared = Shared::new(machine.handle(), programs, memory, output.is_some());
        Self {
            shared: Arc::new(shared),
            images,
            server: Mutex::new(server),
            unlaunched: Mutex::new(Some(Unlaunched { machine, timeout, input, output })),
            threads: Mutex::default(),
        }
    }

    /// Waits for the next line of console output that contains `text`, and returns it without its
    /// end. Fails if the VM ends first.
    pub fn wait_for_line(&self, text: &str) -> Result<String> {
        let mut state = self.shared.lock();
        loop {
            let ended = state.end.clone();
            if let Some(line) = state.output.next_line_with(text, ended.is_some()) {
                return Ok(line);
            }
            if let Some(outcome) = ended.transpose()? {
                let kept = state.output.kept();
                let tail = printable(&kept[kept.len().saturating_sub(400)..]);
                return Err(Error::new(
                    ErrorKind::Ended,
                    format!(
                        "no line with {text:?} came before {outcome}; the output ends \"{tail}\""
                    ),
                ));
            }
            state = self.shared.wait_for_change(state, None);
        }
    }

    /// The console's output so far. At least the last 16 MiB are kept.
    pub fn output(&self) -> Vec<u8> {
        self.shared.lock().output.kept().to_vec()
    }

    /// Every task, thread, name, port and region, at one moment. Works after the end too.
    pub fn snapshot(&self) -> Result<Snapshot> {
        self.snapshot_with(USUAL_DETAIL)
    }

    #[doc(hidden)]
    pub fn snapshot_with(&self, detail: Detail) -> Result<Snapshot> {
        self.shared.snapshot(detail)
    }

    /// Waits until the VM has ended and its output has been written.
    pub fn wait(&self) -> Result<Outcome> {
        _ = self.wait_for_end();
        console::flush(&self.shared).unwrap_or_else(|| self.wait_for_end())
    }

    /// Ends the VM, unless it has ended. It can still be inspected.
    pub fn stop(&self) {
        self.cancel(Outcome::Stopped);
    }

    /// Ends the VM with `outcome`, and makes [`Vm::wait`] give up on a stalled reader.
    #[doc(hidden)]
    pub fn cancel(&self, outcome: Outcome) {
        self.shared.cancel(Ok(outcome));
    }

    /// Whether a timeout, a stop or the like asks that nothing be waited for any longer.
    #[doc(hidden)]
    pub fn is_cancelled(&self) -> bool {
        self.shared.lock().cancelled.is_some()
    }

    /// How the VM ended, if it has.
    #[doc(hidden)]
    pub fn end(&self) -> Option<Result<Outcome>> {
        self.shared.lock().end.clone()
    }

    /// Waits until the VM has ended, though its output may still be on the way.
    #[doc(hidden)]
    pub fn wait_for_end(&self) -> Result<Outcome> {
        let mut state = self.shared.lock();
        loop {
            match &state.end {
                Some(end) => return end.clone(),
                None => state = self.shared.wait_for_end(state),
            }
        }
    }

    /// Waits until the output so far has been written, so that a diagnostic can follow it.
    #[doc(hidden)]
    pub fn flush(&self) {
        console::flush(&self.shared);
    }

    /// Asks the guest kernel. Works after the end too, unless the kernel or KVM failed.
    #[doc(hidden)]
    pub fn request(&self, request: &Request) -> Result<Answer> {
        self.shared.request(request)
    }

    /// Asks several things at once, which spares a wake-up of each side for each.
    #[doc(hidden)]
    pub fn request_all(&self, requests: &[Request]) -> Result<Vec<Answer>> {
        self.shared.request_all(requests)
    }

    /// Subscribes to what the guest kernel reports from now on.
    #[doc(hidden)]
    pub fn events(&self, interest: Interest) -> Events {
        Events::subscribe(&self.shared, interest)
    }

    /// What clients of the control socket are told beside the guest's own state.
    #[doc(hidden)]
    pub fn notes(&self) -> MutexGuard<'_, Notes> {
        lock(&self.shared.notes)
    }

    /// The VM's programs, by image index.
    #[doc(hidden)]
    pub fn images(&self) -> &[Arc<Image>] {
        &self.images
    }

    /// Gives a VM without a name one that nobody has. Call it before [`Vm::launch`].
    #[doc(hidden)]
    pub fn ensure_name(&self) -> Result<()> {
        let mut server = lock(&self.server);
        if server.is_none() {
            let claim = Directory::open()?.claim_unique(&self.shared.programs[0].task_name)?;
            *server = Some(Server::bind(claim)?);
        }
        Ok(())
    }

    /// The VM's name, and the place for its log.
    #[doc(hidden)]
    pub fn registration(&self) -> Option<(String, PathBuf)> {
        let server = lock(&self.server);
        let claim = server.as_ref()?.claim();
        Some((claim.name.clone(), claim.directory.file(&claim.name, "log")))
    }

    /// Lets tracing clients catch up, and frees the name, for a process that is about to exit.
    #[doc(hidden)]
    pub fn release_name(&self) {
        drop(lock(&self.server).take());
    }

    /// Confines this process to what the VM needs, and to `shares`. Call it after every file has
    /// been opened, and before [`Vm::launch`] or any thread that will use a share.
    #[doc(hidden)]
    pub fn confine(&self, shares: &[Share]) -> Result<()> {
        let needs = |Unlaunched { machine, .. }: &Unlaunched| Needs {
            disks: machine.devices.has_disks(),
            helper: machine.may_poll(),
        };
        sandbox::close(lock(&self.unlaunched).as_ref().map(needs).unwrap_or_default(), shares)
    }

    /// Starts the threads, and with them the guest.
    #[doc(hidden)]
    pub fn launch(&self) -> Result<()> {
        let Some(Unlaunched { machine, timeout, input, output }) = lock(&self.unlaunched).take()
        else {
            return Ok(());
        };
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut threads = lock(&self.threads);
        // The guest goes first, and boots while the other threads are made.
        let shared = Arc::clone(&self.shared);
        threads.push(spawn("vcpu", move || vcpu::run(&shared, machine, input))?);
        let shared = Arc::clone(&self.shared);
        threads.push(spawn("clock", move || clock::run(&shared, deadline))?);
        if let Some(output) = output {
            let shared = Arc::clone(&self.shared);
            spawn("output", move || console::write(&shared, output))?;
        }
        lock(&self.server).as_mut().map_or(Ok(()), |server| server.serve(&self.shared))
    }
}

impl std::fmt::Debug for Vm {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Vm").field(&self.shared.status()).finish()
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.shared.shut_down();
        self.release_name();
        for thread in lock(&self.threads).drain(..) {
            _ = thread.join();
        }
    }
}
