//! The host's end of the command's terminal: keys and the window's size, as one stream of frames.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;

use machvm_hurd::wire::frames::{KEYS, WINDOW_SIZE, frame};
use machvm_hurd::wire::{Terminal, WindowSize, encode};
use rustix::stdio::{stderr, stdin, stdout};
use rustix::termios::{isatty, tcgetwinsize};

use crate::streams::Patient;

/// The command has a terminal if both its input and its output are one.
pub(super) fn describe() -> Option<Terminal> {
    let is_wanted = isatty(stdin()) && isatty(stdout());
    is_wanted.then(|| Terminal { size: window_size(), has_standard_error: isatty(stderr()) })
}

fn window_size() -> WindowSize {
    tcgetwinsize(stdout()).map_or([0; 4], |it| [it.ws_row, it.ws_col, it.ws_xpixel, it.ws_ypixel])
}

/// Tells the guest the window's size.
#[derive(Clone)]
pub(super) struct Window(Sender<Vec<u8>>);

impl Window {
    pub(super) fn report(&self) {
        _ = self.0.send(frame(WINDOW_SIZE, &encode(&window_size())));
    }
}

pub(super) struct Keyboard {
    sender: Sender<Vec<u8>>,
    frames: Receiver<Vec<u8>>,
    unread: VecDeque<u8>,
    /// No thread may start before the VM has.
    is_listening: bool,
}

impl Keyboard {
    pub(super) fn new() -> Keyboard {
        let (sender, frames) = channel();
        Keyboard { sender, frames, unread: VecDeque::new(), is_listening: false }
    }

    pub(super) fn window(&self) -> Window {
        Window(self.sender.clone())
    }
}

impl Read for Keyboard {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !std::mem::replace(&mut self.is_listening, true) {
            let sender = self.sender.clone();
            thread::Builder::new().name("keys".into()).spawn(move || {
                let mut keys = [0; 4096];
                while let Ok(length @ 1..) = Patient::stdin().read(&mut keys) {
                    _ = sender.send(frame(KEYS, &keys[..length]));
                }
            })?;
        }
        if self.unread.is_empty() {
            self.unread = self.frames.recv().unwrap_or_default().into();
        }
        self.unread.read(buffer)
    }
}
