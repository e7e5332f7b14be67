//! The VM's end of the control socket.
//!
//! Each client has a thread, so one that stalls holds up only itself. When there are too many, the
//! oldest that is not tracing is cut off.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

use machvm_abi::inspect::{Event, Snapshot};
use rustix::net::sockopt::socket_peercred;

use super::directory::{Claim, user};
use super::protocol::{self, Activity, Batch, Call, GREETING, Reply};
use crate::dump::Dump;
use crate::error::Result;
use crate::outcome::Outcome;
use crate::vm::events::{Events, Interest};
use crate::vm::shared::Shared;
use crate::vm::{lock, spawn};

const CLIENT_LIMIT: usize = 128;
/// How long tracing clients have to take their last records.
const GRACE: Duration = Duration::from_secs(2);

/// Dropping it frees the name, and only then hangs up, so that `stop` can wait for that.
pub(crate) struct Server {
    claim: Claim,
    hall: Closing,
}

/// What the server's threads share.
struct Hall {
    listener: UnixListener,
    clients: Mutex<Clients>,
    left: Condvar,
}

#[derive(Default)]
struct Clients {
    /// Oldest first, each with whether it is tracing.
    streams: Vec<(Arc<UnixStream>, bool)>,
    closed: bool,
}

/// Hangs up on everyone when dropped.
struct Closing(Arc<Hall>);

impl Server {
    pub(crate) fn bind(claim: Claim) -> Result<Self> {
        let hall =
            Hall { listener: claim.listen()?, clients: Mutex::default(), left: Condvar::new() };
        Ok(Self { claim, hall: Closing(Arc::new(hall)) })
    }

    pub(crate) fn claim(&self) -> &Claim {
        &self.claim
    }

    pub(crate) fn serve(&mut self, shared: &Arc<Shared>) -> Result<()> {
        let (hall, shared, owner) = (Arc::clone(&self.hall.0), Arc::clone(shared), user());
        spawn("control", move || hall.accept(&shared, owner)).map(drop)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let Hall { clients, left, .. } = &*self.hall.0;
        let tracing = |clients: &mut Clients| clients.streams.iter().any(|(_, tracing)| *tracing);
        drop(left.wait_timeout_while(lock(clients), GRACE, tracing));
    }
}

impl Drop for Closing {
    fn drop(&mut self) {
        let mut clients = lock(&self.0.clients);
        clients.closed = true;
        _ = rustix::net::shutdown(&self.0.listener, rustix::net::Shutdown::Both);
        for (stream, _) in &clients.streams {
            _ = stream.shutdown(Shutdown::Both);
        }
    }
}

impl Hall {
    fn accept(self: Arc<Self>, shared: &Arc<Shared>, owner: u32) {
        loop {
            let accepted = self.listener.accept();
            let mut clients = lock(&self.clients);
            if clients.closed {
                return;
            }
            let Ok((stream, _)) = accepted else {
                // Out of descriptors or memory, which may pass.
                drop(clients);
                thread::sleep(Duration::from_millis(50));
                continue;
            };
            if !socket_peercred(&stream).is_ok_and(|peer| peer.uid.as_raw() == owner) {
                continue;
            }
            if clients.streams.len() >= CLIENT_LIMIT {
                let oldest = clients.streams.iter().position(|(_, tracing)| !tracing).unwrap_or(0);
                _ = clients.streams.remove(oldest).0.shutdown(Shutdown::Both);
            }
            let stream = Arc::new(stream);
            let (hall, shared, own) = (Arc::clone(&self), Arc::clone(shared), Arc::clone(&stream));
            let thread = spawn("client", move || {
                _ = hall.converse(&shared, &own);
                lock(&hall.clients).streams.retain(|(other, _)| !Arc::ptr_eq(other, &own));
                hall.left.notify_all();
            });
            if thread.is_ok() {
                clients.streams.push((stream, false));
            }
        }
    }

    fn converse(&self, shared: &Arc<Shared>, client: &Arc<UnixStream>) -> io::Result<()> {
        let mut stream = &**client;
        let mut greeting = [0; GREETING.len()];
        stream.write_all(&GREETING)?;
        stream.read_exact(&mut greeting)?;
        if greeting != GREETING {
            return Ok(());
        }
        loop {
            let reply = match protocol::read_call(stream)? {
                Call::Status => {
                    let (mut status, notes) = (shared.status(), lock(&shared.notes).clone());
                    if notes.is_paused && status.activity != Activity::Ended {
                        status.activity = Activity::Paused;
                    }
                    Reply::Status(status, notes.inputs)
                }
                Call::Snapshot(detail) => match shared.snapshot(detail) {
                    Ok(snapshot) => Reply::Snapshot(Box::new(annotated(shared, snapshot))),
                    Err(error) => Reply::Failed(error.to_string()),
                },
                Call::Stop => {
                    shared.cancel(Ok(Outcome::Stopped));
                    Reply::Done
                }
                Call::Trace => {
                    for (other, tracing) in &mut lock(&self.clients).streams {
                        *tracing |= Arc::ptr_eq(other, client);
                    }
                    return trace(shared, stream);
                }
            };
            protocol::send(stream, &reply)?;
        }
    }
}

fn annotated(shared: &Shared, snapshot: Snapshot) -> Dump {
    let (mut dump, notes) = (Dump::new(snapshot, None), lock(&shared.notes).clone());
    dump.annotations = notes.annotator.map(|annotate| annotate(&dump.snapshot)).unwrap_or_default();
    dump.annotations.is_paused = notes.is_paused;
    dump
}

fn trace(shared: &Arc<Shared>, stream: &UnixStream) -> io::Result<()> {
    let mut events = Events::subscribe(shared, Interest::LossyTrace);
    protocol::send(stream, &Reply::Done)?;
    while let Some(Event::Trace(records)) = events.next() {
        protocol::send(stream, &Reply::Trace(Batch { lost: events.take_lost(), records }))?;
    }
    protocol::send(stream, &Reply::Done)
}
