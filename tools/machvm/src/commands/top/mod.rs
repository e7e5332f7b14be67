//! `machvm top`: the task tree with CPU and message rates, kept up to date.

mod screen;
mod terminal;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use machvm_abi::inspect::{Detail, Scope, TaskId};
use machvm_vmm::{Client, ErrorKind};
use ratatui::crossterm::event::{self, Event};

use self::screen::{Reaction, Screen};
use self::terminal::Terminal;
use crate::quantity;
use crate::source::Moment;
use crate::text::show;
use crate::views::json;
use crate::views::rates::{Order, Rates};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A running VM; may be left out if only one is running
    name: Option<String>,
    /// The time between samples, such as 500ms or 2s
    #[arg(long, default_value = "1s", value_name = "DURATION", value_parser = interval)]
    interval: Duration,
    /// The order of the tasks
    #[arg(long, default_value = "tree", value_name = "ORDER")]
    sort: Order,
    /// Print a sample as a line of JSON; this needs no terminal
    #[arg(long)]
    json: bool,
    /// How many lines of JSON to print; 0 goes on until the VM ends
    #[arg(short = 'n', long, default_value_t = 1, requires = "json")]
    count: u64,
}

fn interval(text: &str) -> Result<Duration> {
    let interval = quantity::duration(text).map_err(anyhow::Error::msg)?;
    let allowed = Duration::from_millis(10)..=Duration::from_secs(3600);
    ensure!(allowed.contains(&interval), "it must be between 10ms and an hour");
    Ok(interval)
}

pub(crate) fn run(arguments: Arguments) -> Result<ExitCode> {
    ensure!(
        arguments.json || (io::stdin().is_terminal() && io::stdout().is_terminal()),
        "top needs a terminal; use `machvm top --json` or `machvm ps` in a script"
    );
    ensure!(
        arguments.json || !crate::terminal::is_in_background(),
        "top needs the terminal, which another job has; run it in the foreground"
    );
    let client = Client::connect(arguments.name.as_deref())?;
    if arguments.json {
        return print_samples(client, &arguments);
    }
    match watch(client, arguments.interval, arguments.sort) {
        Err(error) if is_end(&error) => _ = writeln!(io::stderr(), "machvm: {error}"),
        result => result?,
    }
    Ok(ExitCode::SUCCESS)
}

fn is_end(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(|error: &machvm_vmm::Error| error.kind() == ErrorKind::Ended)
}

fn print_samples(mut client: Client, arguments: &Arguments) -> Result<ExitCode> {
    let mut rates = Rates::default();
    rates.advance(&client.dump(Detail::default())?.snapshot);
    let mut failure = None;
    let status = show(|out, _| {
        for _ in (1..).take_while(|&line| arguments.count == 0 || line <= arguments.count) {
            thread::sleep(arguments.interval);
            let sample = client.dump(Detail::default()).map(Moment::of);
            let Ok(sample) = sample.map_err(|error| failure = Some(error.into())) else { break };
            rates.advance(sample.snapshot());
            json::write_rates(out, &sample.system(), &rates, arguments.sort)?;
            out.flush()?;
        }
        Ok(())
    })?;
    failure.filter(|error| arguments.count > 0 || !is_end(error)).map_or(Ok(status), Err)
}

enum Input {
    Terminal(io::Result<Event>),
    Sample(Result<Box<Sample>, machvm_vmm::Error>),
}

struct Sample {
    moment: Moment,
    /// The task whose names it has.
    detailed: Option<TaskId>,
    rates: Rates,
}

/// Samples and keys come from threads of their own, so that a slow VM cannot hold up `q`.
fn watch(client: Client, interval: Duration, order: Order) -> Result<()> {
    let mut screen = Screen::new(client.name(), order);
    let mut terminal = Terminal::enter().context("cannot use the terminal")?;
    let (keys, inputs) = mpsc::channel();
    let (select, selections) = mpsc::channel();
    let samples = keys.clone();
    thread::spawn(move || while keys.send(Input::Terminal(event::read())).is_ok() {});
    thread::spawn(move || sample(client, interval, &selections, &samples));

    let mut selected = None;
    loop {
        terminal.draw(|frame| screen.draw(frame)).context("cannot draw on the terminal")?;
        for input in [inputs.recv()?].into_iter().chain(inputs.try_iter()) {
            match input {
                Input::Sample(sample) => screen.update(*sample?),
                Input::Terminal(event) => {
                    if screen.react(&event.context("cannot read the terminal")?) == Reaction::Quit {
                        return Ok(());
                    }
                }
            }
        }
        if screen.selected() != selected {
            selected = screen.selected();
            _ = select.send(selected);
        }
    }
}

/// Samples once an interval, and at once when the selection moves, which leaves the rates alone.
fn sample(
    mut client: Client,
    interval: Duration,
    selections: &Receiver<Option<TaskId>>,
    samples: &Sender<Input>,
) {
    let (mut rates, mut detailed, mut due) = (Rates::default(), None, Instant::now());
    loop {
        let names = detailed.map_or(Scope::None, Scope::Task);
        let sample = client.dump(Detail { names, ..Detail::default() }).map(|dump| {
            if Instant::now() >= due {
                rates.advance(&dump.snapshot);
                due = Instant::now() + interval;
            }
            Sample { moment: Moment::of(dump), detailed, rates: rates.clone() }
        });
        let failed = sample.is_err();
        if samples.send(Input::Sample(sample.map(Box::new))).is_err() || failed {
            return;
        }
        match selections.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(task) => detailed = selections.try_iter().last().unwrap_or(task),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
