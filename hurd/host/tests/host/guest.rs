//! A stand-in for the first task, which makes calls as bytes.

use std::fs;
use std::path::PathBuf;

use machvm_hurd::wire::{self, Call, Errno, Found, Job, New, NodeId, Request};
use machvm_hurd::{Service, Share};
use serde::de::DeserializeOwned;
use tempfile::TempDir;

pub(crate) const ROOT: NodeId = NodeId(0);

pub(crate) struct Guest {
    pub(crate) service: Service,
    directory: TempDir,
}

impl Guest {
    /// Makes these directories, beside a file `secret`, and shares each, read-only or not.
    pub(crate) fn with(shares: &[(&str, bool)]) -> Guest {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("secret"), "secret").unwrap();
        let share = |&(name, read_only): &(&str, bool)| {
            let host = directory.path().join(name);
            fs::create_dir_all(&host).unwrap();
            Share { guest: host.clone(), host, read_only }
        };
        let shares: Vec<Share> = shares.iter().map(share).collect();
        Guest { service: Service::new(&Job::default(), &shares).unwrap(), directory }
    }

    /// With one writable share, `share`.
    pub(crate) fn new() -> Guest {
        Guest::with(&[("share", false)])
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub(crate) fn call(&mut self, call: &Call, data: &[u8]) -> Result<Vec<u8>, Errno> {
        let answer = self.service.answer(&[&wire::encode(call), data].concat());
        wire::decode_answer(&answer).map(<[u8]>::to_vec)
    }

    pub(crate) fn ask<T: DeserializeOwned>(&mut self, request: Request) -> Result<T, Errno> {
        let result = self.call(&Call { forget: Vec::new(), request }, &[])?;
        Ok(wire::decode(&result).unwrap().0)
    }

    pub(crate) fn tell(&mut self, request: Request) -> Result<(), Errno> {
        self.ask(request)
    }

    pub(crate) fn walk(&mut self, from: NodeId, names: &str) -> Result<(Found, usize), Errno> {
        self.ask(Request::Walk { from, names: names.as_bytes() })
    }

    /// The node of one name.
    pub(crate) fn find(&mut self, from: NodeId, name: &str) -> NodeId {
        self.walk(from, name).unwrap().0.node
    }

    pub(crate) fn create(
        &mut self,
        directory: NodeId,
        name: &str,
        new: New,
        mode: u32,
    ) -> Result<Found, Errno> {
        self.ask(Request::Create { directory, name: name.as_bytes(), new, mode })
    }

    pub(crate) fn open(&mut self, node: NodeId, write: bool) -> Result<(), Errno> {
        self.tell(Request::Open { node, read: true, write, is_quiet: false })
    }

    pub(crate) fn read(
        &mut self,
        node: NodeId,
        offset: u64,
        length: u32,
    ) -> Result<Vec<u8>, Errno> {
        self.call(
            &Call { forget: Vec::new(), request: Request::Read { node, offset, length } },
            &[],
        )
    }

    /// Returns where the bytes went.
    pub(crate) fn write(
        &mut self,
        node: NodeId,
        offset: Option<u64>,
        data: &str,
    ) -> Result<u64, Errno> {
        let call = Call { forget: Vec::new(), request: Request::Write { node, offset } };
        let result = self.call(&call, data.as_bytes())?;
        let (range, _): (std::ops::Range<u64>, _) = wire::decode(&result).unwrap();
        assert_eq!(range.end - range.start, data.len() as u64);
        Ok(range.start)
    }
}
