//! Says why a run went wrong: where a task faulted, and who waits for whom.
//!
//! Each explanation is printable text for standard error, of a length that does not grow with the
//! number of tasks or threads. If the guest cannot be asked, its first line still stands.

mod faults;
mod guest;
mod peers;
mod waits;

use std::io;

use machvm_abi::inspect::{End, Event, TaskId};
use machvm_vmm::Outcome;
use machvm_vmm::dump::Casualty;

use self::faults::Faults;
use self::guest::Guest;
use crate::describe::exception;
use crate::loaded::Loaded;
use crate::text::{Palette, escape};

pub(crate) struct Explainer<'a> {
    guest: Guest<'a>,
    faults: Faults,
    /// At most one of each sort: a child, and a task that the host started.
    casualties: Vec<Casualty>,
    /// How many there were before the latest fault.
    latest: Option<usize>,
}

impl<'a> Explainer<'a> {
    pub(crate) fn new(loaded: &'a Loaded) -> Self {
        Self {
            guest: Guest::new(loaded),
            faults: Faults::default(),
            casualties: Vec::new(),
            latest: None,
        }
    }

    /// What there is to say about an event while the VM runs.
    pub(crate) fn event(&mut self, event: Event) -> Option<String> {
        match event {
            Event::Fault(fault) => {
                let (who, what) = (title(fault.task, &fault.task_name), exception(fault.exception));
                self.latest = Some(self.casualties.len());
                self.count(fault.parent.is_some(), format!("{who} died of {what}"));
                self.faults.explain(&mut self.guest, fault)
            }
            Event::Failed { task, task_name, status } => {
                let description =
                    format!("{} exited with status {status}", title(task, &task_name));
                self.count(false, description.clone());
                Some(format!("machvm: {description}\n"))
            }
            // The fault that ends the VM is reported as its end.
            Event::Ended(End::Exception(_)) => {
                self.casualties.truncate(self.latest?);
                None
            }
            Event::Deadlocked => Some(waits::explain(&mut self.guest, Outcome::Deadlock)),
            _ => None,
        }
    }

    fn count(&mut self, is_child: bool, description: String) {
        if self.casualties.iter().all(|earlier| earlier.is_child != is_child) {
            self.casualties.push(Casualty { is_child, description });
        }
    }

    pub(crate) fn casualties(&self) -> Vec<Casualty> {
        self.casualties.clone()
    }

    /// What is left to say when the VM has ended, which is nothing if all went well.
    pub(crate) fn end(&mut self, outcome: Outcome) -> String {
        let is_fatal = matches!(outcome, Outcome::Exception(_));
        let faults = self.faults.conclude(&mut self.guest, is_fatal);
        match outcome {
            Outcome::Deadlock | Outcome::TimedOut => {
                faults + &waits::explain(&mut self.guest, outcome)
            }
            _ => faults,
        }
    }
}

/// `task 5 (server)`.
fn title(task: TaskId, name: &[u8]) -> String {
    if name.is_empty() { format!("task {task}") } else { format!("task {task} ({})", escape(name)) }
}

fn palette() -> Palette {
    Palette::of(&io::stderr())
}

/// Each of `lines`, indented and ended.
fn indented(depth: usize, lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().flat_map(|line| ["  ".repeat(depth), line, "\n".to_owned()]).collect()
}
