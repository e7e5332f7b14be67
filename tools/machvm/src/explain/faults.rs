//! Exceptions that nobody handled.
//!
//! A program may lose thousands of children to one mistake. So only the first few faults at each
//! instruction are shown and the rest are counted, but the one that ends the VM is always shown.

use std::collections::HashMap;

use machvm_abi::constants::EXC_BAD_ACCESS;
use machvm_abi::inspect::{Exception, Fault};

use super::guest::{Guest, Stack};
use super::{indented, palette, title};
use crate::backtrace::Position;
use crate::describe;
use crate::text::{Tone, count};

const SHOWN_PER_INSTRUCTION: usize = 3;
const SHOWN_IN_ALL: usize = 20;

#[derive(Default)]
pub(super) struct Faults {
    /// How many have been shown, by image and `rip`.
    shown: HashMap<(Option<u32>, u64), usize>,
    withheld: u64,
    /// The latest fault, if it was withheld.
    latest: Option<Box<Fault>>,
}

impl Faults {
    pub(super) fn explain(&mut self, guest: &mut Guest, fault: Box<Fault>) -> Option<String> {
        if self.shown.values().sum::<usize>() < SHOWN_IN_ALL {
            let shown = self.shown.entry((fault.image, fault.context.registers.rip)).or_default();
            if *shown < SHOWN_PER_INSTRUCTION {
                *shown += 1;
                self.latest = None;
                return Some(report(guest, &fault));
            }
        }
        self.withheld += 1;
        self.latest = Some(fault);
        None
    }

    /// `is_fatal` says whether the latest fault ended the VM.
    pub(super) fn conclude(&mut self, guest: &mut Guest, is_fatal: bool) -> String {
        let fatal = self.latest.take().filter(|_| is_fatal);
        let mut text = match self.withheld - u64::from(fatal.is_some()) {
            0 => String::new(),
            others => format!(
                "machvm: {} died of an unhandled exception; --trace shows each\n",
                count(others, "more task")
            ),
        };
        text.extend(fatal.map(|fault| report(guest, &fault)));
        text
    }
}

fn report(guest: &mut Guest, fault: &Fault) -> String {
    let Fault { task, thread, exception, ref context, .. } = *fault;
    let palette = palette();
    let mut stack = Stack::new(guest.vm, task, context.registers.rsp, &context.stack);
    let program = guest.image(fault.image);
    let position = if describe::is_int3(exception) { Position::After } else { Position::At };
    let backtrace = program.backtrace(&context.registers, position, &mut stack);

    let who = title(task, &fault.task_name);
    let what = describe::exception(exception);
    let what = palette.paint(Tone::Bad, &what);
    let mut text = format!("machvm: {who}, thread {thread}: unhandled {what}");
    if let Exception { kind: EXC_BAD_ACCESS, subcode: address, .. } = exception {
        if let Some(symbol) = program.symbol(address) {
            text += &format!(", in {symbol}");
        } else if is_overflow(address, context.registers.rsp) {
            text += ", probably a stack overflow";
        }
    }
    text + "\n" + &indented(1, program.lines(&backtrace, palette))
}

/// A push, a call, or the first use of a new frame lands within a page of `rsp`.
fn is_overflow(address: u64, rsp: u64) -> bool {
    const RED_ZONE: u64 = 128;
    rsp > RED_ZONE && (rsp - RED_ZONE..rsp.saturating_add(machvm_abi::PAGE_SIZE)).contains(&address)
}
