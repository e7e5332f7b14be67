//! What a run does for whoever debugs it: the trace, the gdb server and the explanations.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::{OsStringValueParser, TypedValueParser};
use machvm_abi::inspect::{Event, Record, Request};
use machvm_vmm::dump::Casualty;
use machvm_vmm::internal::{Events, Interest};
use machvm_vmm::{Builder, Outcome, Vm};

use crate::explain::Explainer;
use crate::loaded::Loaded;
use crate::streams::Diagnostics;
use crate::text::Palette;
use crate::trace::{Format, Selection, Tracer};
use crate::{files, gdb, msgids};

#[derive(clap::Args)]
#[command(next_help_heading = "Debugging")]
#[group(id = "debugging")]
pub(super) struct Options {
    /// Trace messages and tasks from the first instruction, to standard error or to FILE
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true)]
    trace: Option<Option<PathBuf>>,
    /// The trace's format
    #[arg(long, value_name = "FORMAT", default_value = "text", requires = "trace")]
    trace_format: Format,
    /// Trace only what concerns the task with this id or name; repeatable
    #[arg(long, value_name = "TASK", requires = "trace")]
    trace_task: Vec<OsString>,
    /// Trace only the routine with this name or id, where * is any text; repeatable
    #[arg(long, value_name = "ROUTINE", requires = "trace")]
    trace_routine: Vec<String>,
    /// Trace only messages that use or carry the port with this id; repeatable
    #[arg(long, value_name = "PORT", requires = "trace")]
    trace_port: Vec<u64>,
    /// Trace only what fails
    #[arg(long, requires = "trace")]
    trace_failed: bool,
    #[command(flatten)]
    pub(super) msgids: msgids::Options,
    /// Wait for gdb on a Unix socket's path, or on a port such as localhost:1234
    #[arg(long, value_name = "ADDRESS")]
    #[arg(value_parser = OsStringValueParser::new().try_map(gdb::Address::parse))]
    gdb: Option<gdb::Address>,
}

impl Options {
    pub(super) fn apply(&self, builder: Builder) -> Builder {
        builder.traced(self.trace.is_some())
    }

    pub(super) fn waits_for_gdb(&self) -> bool {
        self.gdb.is_some()
    }

    pub(super) fn trace_file(&self) -> Option<&Path> {
        self.trace.as_ref()?.as_deref()
    }

    fn selection(&self) -> Selection {
        Selection {
            tasks: self.trace_task.clone(),
            routines: self.trace_routine.clone(),
            ports: self.trace_port.clone(),
            only_failures: self.trace_failed,
        }
    }

    /// Whether `--trace` has no file, so that one after a blank would be taken for the program.
    pub(super) fn traces_to_standard_error(&self) -> bool {
        self.trace == Some(None)
    }
}

pub(super) struct Debugging<'a> {
    vm: &'a Vm,
    events: Events,
    explainer: Explainer<'a>,
    trace: Option<Trace<'a>>,
    gdb: Option<gdb::Server>,
}

impl<'a> Debugging<'a> {
    /// Call this before the sandbox closes and the VM is launched.
    pub(super) fn prepare(options: &Options, loaded: &'static Loaded) -> Result<Self> {
        let vm = loaded.vm;
        if options.trace.is_some() {
            loaded.learn_message_ids();
        }
        let trace = options.trace.as_ref().map(|path| Trace::open(options, path.as_deref(), vm));
        let trace = trace.transpose()?;
        let gdb =
            options.gdb.as_ref().map(|address| gdb::Server::listen(loaded, address)).transpose()?;
        let events =
            vm.events(if trace.is_some() { Interest::Everything } else { Interest::Incidents });
        Ok(Self { vm, events, explainer: Explainer::new(loaded), trace, gdb })
    }

    /// Follows the VM to its end.
    pub(super) fn follow(&mut self, diagnostics: &mut Diagnostics) -> Result<()> {
        if let Some(gdb) = &mut self.gdb {
            gdb.start()?;
        }
        while let Some(event) = self.events.next() {
            self.report(event, diagnostics);
        }
        if self.trace.is_some() {
            // A VM that was ended from outside still has its last records.
            _ = self.vm.request(&Request::Trace(false));
            while let Some(event) = self.events.next_within(Duration::ZERO) {
                self.report(event, diagnostics);
            }
        }
        if let Some(trace) = &mut self.trace {
            trace.finish(diagnostics);
        }
        Ok(())
    }

    fn report(&mut self, event: Event, diagnostics: &mut Diagnostics) {
        if let (Event::Trace(records), Some(trace)) = (&event, &mut self.trace) {
            trace.record(records);
        } else if let Some(explanation) = self.explainer.event(event) {
            // It follows the output that led up to it.
            self.vm.flush();
            _ = diagnostics.write_all(explanation.as_bytes());
        }
    }

    pub(super) fn casualties(&self) -> Vec<Casualty> {
        self.explainer.casualties()
    }

    /// Explains the end, and waits for gdb. Returns whether the trace, if any, was written.
    pub(super) fn conclude(mut self, outcome: Outcome, diagnostics: &mut Diagnostics) -> bool {
        _ = diagnostics.write_all(self.explainer.end(outcome).as_bytes());
        self.trace.is_none_or(|trace| trace.failure.is_none())
    }
}

struct Trace<'a> {
    tracer: Tracer,
    out: Diagnostics<'a>,
    name: String,
    /// After a failure nothing more is written, but the guest runs on.
    failure: Option<io::Error>,
}

impl<'a> Trace<'a> {
    fn open(options: &Options, path: Option<&Path>, vm: &'a Vm) -> Result<Self> {
        let name = path.map_or_else(|| "standard error".to_owned(), files::name);
        let (out, palette) = match path {
            Some(path) => {
                let is_for_a_program =
                    files::is_standard(path) && options.trace_format != Format::Text;
                let file = if is_for_a_program {
                    files::take_standard_output()
                } else {
                    files::create(path)
                };
                let file = file.with_context(|| format!("cannot write the trace to {name}"))?;
                // It stays open for as long as the process lives, like the standard streams.
                let file: &'static File = Box::leak(Box::new(file));
                (Diagnostics::to(vm, file.as_fd()), Palette::of(file))
            }
            None => (Diagnostics::of(vm), Palette::of(&io::stderr())),
        };
        let tracer = Tracer::new(options.trace_format, options.selection(), palette);
        Ok(Self { tracer, out, name, failure: None })
    }

    fn record(&mut self, records: &[Record]) {
        if self.failure.is_none() {
            self.failure =
                self.tracer.render(0, records).and_then(|it| self.out.write_all(&it)).err();
        }
    }

    fn finish(&mut self, diagnostics: &mut Diagnostics) {
        let failure =
            self.failure.take().or_else(|| self.out.write_all(&self.tracer.finish()).err());
        // A reader that leaves early, as `head` does, is no error.
        self.failure = failure.filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
        _ = match &self.failure {
            Some(error) => {
                writeln!(diagnostics, "machvm: cannot write the trace to {}: {error}", self.name)
            }
            None => diagnostics.write_all(self.tracer.warnings().as_bytes()),
        };
    }
}
