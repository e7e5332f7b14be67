//! What other threads may do to a running machine: interrupt it, ask it, and use its console.
//!
//! An interrupt is a flag in shared memory, which only the guest clears, and a kick, which gets the
//! machine's thread out of `KVM_RUN`.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use machvm_abi::hypercall::layout::TRANSFER_SIZE;
use machvm_abi::inspect::Request;

use super::Error;
use super::kick::Kicker;
use super::memory::SharedMemory;
use crate::vm::lock;

#[derive(Clone)]
pub struct Handle(Arc<Inner>);

struct Inner {
    shared: SharedMemory,
    kicker: Kicker,
    request_chunks: Mutex<VecDeque<Vec<u8>>>,
}

impl Handle {
    pub(super) fn new(shared: SharedMemory) -> Result<Self, Error> {
        Ok(Self(Arc::new(Inner {
            shared,
            kicker: Kicker::new()?,
            request_chunks: Mutex::default(),
        })))
    }

    /// Makes the kernel leave its task, and `run` return `Exit::Kicked`.
    pub fn interrupt(&self) {
        self.0.shared.interrupt.set(true);
        self.0.kicker.kick();
    }

    /// Counts `elapsed` against the time for which the kernel needs no tick. Returns whether one is
    /// due all the same: that time is up, the console needs the host, or an interrupt was missed.
    pub(crate) fn is_tick_due(&self, elapsed: Duration) -> bool {
        let elapsed = u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX);
        let quiet = &self.0.shared.quiet;
        let before = quiet.load(SeqCst);
        // If the kernel has just set a new time, that stands.
        _ = quiet.compare_exchange(before, before.saturating_sub(elapsed), SeqCst, SeqCst);
        before <= elapsed || self.has_output() || self.wants_input() || self.interrupt_pending()
    }

    /// Queues a request and interrupts. The kernel answers requests in order.
    pub fn push_request(&self, request: &Request) {
        let bytes = postcard::to_allocvec(request).expect("every request has an encoding");
        let mut chunks = lock(&self.0.request_chunks);
        // The last chunk is short, even if that makes it empty.
        for start in (0..=bytes.len()).step_by(TRANSFER_SIZE) {
            let end = bytes.len().min(start + TRANSFER_SIZE);
            chunks.push_back(bytes[start..end].to_vec());
        }
        self.0.shared.request_waiting.set(true);
        drop(chunks);
        self.interrupt();
    }

    /// Moves console output to `into` and returns its length. Call it from one thread at a time.
    pub fn take_output(&self, into: &mut [u8]) -> usize {
        let count = self.0.shared.output.pop(into);
        if count > 0 && self.0.shared.output_waiting.get() {
            self.interrupt();
        }
        count
    }

    /// Whether [`Self::take_output`] would yield anything.
    pub fn has_output(&self) -> bool {
        !self.0.shared.output.is_empty()
    }

    /// Gives the console as much of `bytes` as it has room for, and returns how much that is.
    pub fn push_input(&self, bytes: &[u8]) -> usize {
        let count = self.0.shared.input.push(bytes);
        if count > 0 {
            self.interrupt();
        }
        count
    }

    /// Tells the guest that the input it has been given is all.
    pub fn end_input(&self) {
        self.0.shared.input_ended.set(true);
        self.interrupt();
    }

    /// Whether a task waits for input that has not been given. Ask on every tick and `Exit::Idle`.
    pub fn wants_input(&self) -> bool {
        let shared = &self.0.shared;
        shared.input.is_empty() && shared.input_wanted.get() && !shared.input_ended.get()
    }

    pub(super) fn interrupt_pending(&self) -> bool {
        self.0.shared.interrupt.get()
    }

    pub(super) fn set_result(&self, result: u64) {
        self.0.shared.result.store(result, SeqCst);
    }

    pub(super) fn next_request_chunk(&self) -> Vec<u8> {
        let mut chunks = lock(&self.0.request_chunks);
        let chunk = chunks.pop_front().unwrap_or_default();
        self.0.shared.request_waiting.set(!chunks.is_empty());
        chunk
    }

    pub(super) fn kicker(&self) -> &Kicker {
        &self.0.kicker
    }
}
