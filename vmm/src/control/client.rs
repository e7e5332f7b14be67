//! The client's end of the control socket.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, thread};

use machvm_abi::inspect::{Detail, Snapshot};
use rustix::net::sockopt::socket_peercred;
use rustix::process::{Signal, kill_process};

use super::directory::{Directory, check_name};
use super::protocol::{self, Batch, Call, GREETING, Reply, Status};
use crate::dump::Dump;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::vm::{ANSWER_TIMEOUT, USUAL_DETAIL};

/// How long a VM's process may take over what needs nothing of its guest.
const GREETING_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a VM that agreed to stop may take, which includes writing a dump.
const STOP_TIMEOUT: Duration = Duration::from_secs(90);

/// A connection to a VM that `machvm run`, or a [`Builder`](crate::Builder) with a name, started.
#[derive(Debug)]
pub struct Client {
    name: String,
    stream: UnixStream,
}

/// A running VM, as [`Client::list`] finds it.
#[derive(Debug)]
pub struct Listing {
    pub name: String,
    pub process: Option<i32>,
    /// An error if it does not answer, or is of another version.
    pub status: Result<Status>,
}

impl Client {
    /// Connects to the VM with this name, or with `None` to the only one that is running.
    pub fn connect(name: Option<&str>) -> Result<Self> {
        let client = Self::reach(&Directory::open()?, name)?;
        client.greet()?;
        Ok(client)
    }

    /// Every task, thread, name, port and region, at one moment.
    pub fn snapshot(&mut self) -> Result<Snapshot> {
        self.dump(USUAL_DETAIL).map(|dump| dump.snapshot)
    }

    #[doc(hidden)]
    pub fn dump(&mut self, detail: Detail) -> Result<Dump> {
        match self.call(&Call::Snapshot(detail))? {
            Reply::Snapshot(dump) => Ok(*dump),
            _ => Err(self.confused()),
        }
    }

    #[doc(hidden)]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Traces the VM from now until it ends or the iterator is dropped.
    #[doc(hidden)]
    pub fn trace(mut self) -> Result<impl Iterator<Item = Result<Batch>> + Send> {
        self.call(&Call::Trace)?;
        self.stream.set_read_timeout(None).map_err(|error| self.broken(&error))?;
        Ok(std::iter::from_fn(move || match self.reply() {
            Ok(Reply::Trace(batch)) => Some(Ok(batch)),
            Ok(Reply::Done) => None,
            Ok(_) => Some(Err(self.confused())),
            Err(error) => Some(Err(error)),
        }))
    }

    /// Every running VM of this user, by name.
    #[doc(hidden)]
    pub fn list() -> Result<Vec<Listing>> {
        let directory = Directory::open()?;
        let listing = |name: String| {
            let mut client = Self::reach(&directory, Some(&name)).ok()?;
            let process = socket_peercred(&client.stream).ok().map(|peer| peer.pid.as_raw_pid());
            match client.greet().and_then(|()| client.status()).map(|(status, _)| status) {
                Err(error) if error.kind() == ErrorKind::Ended => None,
                status => Some(Listing { name, process, status }),
            }
        };
        Ok(directory.running()?.into_iter().filter_map(listing).collect())
    }

    /// Ends a VM, and returns when its name is free. A process that cannot be asked, because it is
    /// suspended or of another version, is sent `SIGTERM`, and in the end `SIGKILL`.
    #[doc(hidden)]
    pub fn stop(name: Option<&str>) -> Result<()> {
        let directory = Directory::open()?;
        let mut client = Self::reach(&directory, name)?;
        // Now, while the name cannot be another VM's.
        for extension in ["log", "status"] {
            _ = fs::remove_file(directory.file(&client.name, extension));
        }
        let process = socket_peercred(&client.stream).ok().map(|peer| peer.pid);
        let signal = |signal| _ = process.map(|process| kill_process(process, signal));
        let patience = match client.greet().and_then(|()| client.call(&Call::Stop)) {
            Err(error) if error.kind() != ErrorKind::Ended => {
                signal(Signal::TERM);
                signal(Signal::CONT);
                GREETING_TIMEOUT
            }
            _ => STOP_TIMEOUT,
        };
        if !client.hangs_up_within(patience) {
            signal(Signal::KILL);
            if !client.hangs_up_within(GREETING_TIMEOUT) {
                return Err(client.broken(&io::ErrorKind::TimedOut.into()));
            }
        }
        // A killed process closes its socket and its lock in no particular order.
        let deadline = Instant::now() + Duration::from_secs(1);
        while !directory.sweep(&client.name) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
        Ok(())
    }

    /// The device and inode of each file that the VM was made from.
    #[doc(hidden)]
    pub fn inputs(&mut self) -> Result<Vec<(u64, u64)>> {
        self.status().map(|(_, inputs)| inputs)
    }

    /// Where a detached VM of this name keeps its exit status.
    #[doc(hidden)]
    pub fn status_file(name: &str) -> Result<PathBuf> {
        check_name(name)?;
        Ok(Directory::open()?.file(name, "status"))
    }

    fn status(&mut self) -> Result<(Status, Vec<(u64, u64)>)> {
        match self.call(&Call::Status)? {
            Reply::Status(status, inputs) => Ok((status, inputs)),
            _ => Err(self.confused()),
        }
    }

    fn hangs_up_within(&self, patience: Duration) -> bool {
        _ = self.stream.set_read_timeout(Some(patience));
        !io::copy(&mut &self.stream, &mut io::sink()).is_err_and(|error| timed_out(&error))
    }

    fn reach(directory: &Directory, name: Option<&str>) -> Result<Self> {
        let missing = |message: String| Error::new(ErrorKind::NoSuchVm, message);
        let name = match name {
            Some(name) => name.to_owned(),
            None => match &directory.running()?[..] {
                [only] => only.clone(),
                [] => return Err(missing("no VM is running; start one with `machvm run`".into())),
                several => {
                    let names = several.join(", ");
                    return Err(Error::invalid(format!(
                        "several VMs are running; name one of {names}"
                    )));
                }
            },
        };
        let absent = || {
            let file = check_name(&name).ok().map(|()| directory.file(&name, "status"));
            let status = file.and_then(|it| fs::read_to_string(it).ok()?.trim().parse::<u8>().ok());
            let rest = status.map_or("`machvm list` shows those that are".to_owned(), |status| {
                format!("the last detached one ended with status {status}")
            });
            missing(format!("no VM named {} is running; {rest}", printable(&name)))
        };
        check_name(&name).map_err(|_| absent())?;
        match directory.connect(&name) {
            Ok(stream) => Ok(Self { name, stream }),
            Err(error) => Err(match error.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => absent(),
                _ => Error::failed(format!("cannot connect to {name}: {error}")),
            }),
        }
    }

    fn greet(&self) -> Result<()> {
        let mut stream = &self.stream;
        let mut greeting = [0; GREETING.len()];
        (stream.set_read_timeout(Some(GREETING_TIMEOUT)))
            .and_then(|()| stream.write_all(&GREETING))
            .and_then(|()| stream.read_exact(&mut greeting))
            .and_then(|()| stream.set_read_timeout(Some(ANSWER_TIMEOUT + GREETING_TIMEOUT)))
            .map_err(|error| self.broken(&error))?;
        if greeting != GREETING {
            let name = &self.name;
            return Err(Error::failed(format!(
                "{name} was started by another version of machvm; use that version, or stop it"
            )));
        }
        Ok(())
    }

    fn call(&mut self, call: &Call) -> Result<Reply> {
        protocol::send(&self.stream, call).map_err(|error| self.broken(&error))?;
        self.reply()
    }

    fn reply(&mut self) -> Result<Reply> {
        match protocol::read_reply(&self.stream).map_err(|error| self.broken(&error))? {
            Reply::Failed(why) => Err(Error::failed(printable(why)).at(&self.name)),
            reply => Ok(reply),
        }
    }

    fn confused(&self) -> Error {
        Error::failed(format!("{} answered another question than it was asked", self.name))
    }

    fn broken(&self, error: &io::Error) -> Error {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let name = &self.name;
        if timed_out(error) {
            let message = format!("{name} does not answer; is its process suspended?");
            Error::new(ErrorKind::Unresponsive, message)
        } else if matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset) {
            Error::new(ErrorKind::Ended, format!("{name} has ended"))
        } else {
            Error::failed(format!("cannot talk to {name}: {error}"))
        }
    }
}

fn timed_out(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut)
}
