//! `machvm top` in a pseudo-terminal, whose screen a terminal emulator keeps, and as JSON.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::process::Signal;
use rustix::termios::{Winsize, tcsetwinsize};

use crate::inspection::find;
use crate::support::{Host, MACHVM, PORTS, Running, Terminal, eventually, program};

const ROWS: u16 = 40;
const COLUMNS: u16 = 80;

/// A command that has a terminal for its input and output.
struct Session {
    terminal: Terminal,
    emulator: Arc<Mutex<vt100::Parser>>,
    command: Running,
}

impl Session {
    fn start(host: &Host, arguments: &[&str], no_color: &str) -> Session {
        let terminal = Terminal::new();
        let size = Winsize { ws_row: ROWS, ws_col: COLUMNS, ws_xpixel: 0, ws_ypixel: 0 };
        tcsetwinsize(&terminal.line, size).unwrap();
        let [rows, columns] = [ROWS, COLUMNS].map(|count| count.try_into().unwrap());
        let emulator = Arc::new(Mutex::new(vt100::Parser::new(rows, columns, 0)));
        let (mut output, fed) = (terminal.keyboard.try_clone().unwrap(), Arc::clone(&emulator));
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                fed.lock().unwrap().process(&buffer[..length]);
            }
        });
        // In a session of its own the command cannot take the tester's terminal for this one.
        let mut command = host.command("setsid");
        command.args(["--ctty", MACHVM]).args(arguments);
        command.env("TERM", "xterm").env("NO_COLOR", no_color);
        let line = || terminal.line.try_clone().unwrap();
        let command = Running::start(command.stdin(line()).stdout(line()));
        Session { terminal, emulator, command }
    }

    fn screen(&self) -> vt100::Screen {
        self.emulator.lock().unwrap().screen().clone()
    }

    #[track_caller]
    fn shows(&self, text: &str) {
        eventually(&format!("the screen has {text:?}"), || self.screen().contents().contains(text));
    }

    fn press(&mut self, keys: &str) {
        self.terminal.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    fn has_colour(&self) -> bool {
        let screen = self.screen();
        let mut cells = (0..ROWS).flat_map(|row| (0..COLUMNS).map(move |column| (row, column)));
        cells.any(|(row, column)| {
            screen.cell(row, column).unwrap().fgcolor() != vt100::Color::Default
        })
    }

    /// Waits for the command to end, and checks that it gave the terminal back.
    #[track_caller]
    fn ends(mut self, status: i32) -> String {
        let finished = self.command.finish().exits(status);
        assert!(!self.terminal.is_raw());
        eventually("the first screen is back", || {
            !self.screen().alternate_screen() && !self.screen().hide_cursor()
        });
        finished.stderr
    }
}

fn busy() -> (Host, Running) {
    let host = Host::new();
    let mut vm =
        host.start(&["run", "--name", "busy", &program("programs/busy"), PORTS[0], PORTS[1]]);
    vm.wait_for("ready");
    (host, vm)
}

#[test]
fn keys_choose_the_task_whose_ports_are_shown() {
    let (host, _vm) = busy();
    let mut top = Session::start(&host, &["top"], "");
    top.shows(r"└─ \x1b[31m\x1b]0;title\x07\u{9b}");
    top.shows(": idler");
    top.press("\x1b[Bj");
    top.shows(": talker");
    top.shows("4242  port-set");
    top.press("k");
    top.shows(": spinner");
    top.shows(" (name 10)");
    top.press("c");
    eventually("the busiest comes first", || {
        let first = top.screen().contents().lines().nth(2).unwrap_or_default().to_owned();
        first.contains("spinner") || first.contains("talker")
    });
    assert!(top.screen().alternate_screen() && top.terminal.is_raw());
    top.press("q");
    assert_eq!(top.ends(0), "");
}

#[test]
fn every_way_out_gives_the_terminal_back() {
    let (host, _vm) = busy();
    let start = || {
        let top = Session::start(&host, &["top", "--interval", "100ms"], "");
        top.shows("spinner");
        top
    };
    let mut top = start();
    top.press("\x03");
    top.ends(0);
    let top = start();
    top.command.signal(Signal::TERM);
    top.ends(143);
    let top = start();
    host.run(&["stop"]).exits(0);
    assert_eq!(top.ends(0), "machvm: busy has ended\n");
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let (host, _vm) = busy();
    for (view, last_words) in [("ps", "in use"), ("top", "slot 3")] {
        for (no_color, expected) in [("", true), ("1", false)] {
            let session = Session::start(&host, &[view], no_color);
            session.shows(last_words);
            assert_eq!(session.has_colour(), expected, "NO_COLOR={no_color} machvm {view}");
        }
    }
    assert!(!host.run(&["ps"]).exits(0).stdout.contains('\x1b'));
}

#[test]
fn rates_tell_a_spinner_from_a_talker_and_an_idler() {
    let (host, _vm) = busy();
    host.run(&["top"]).fails_with(1, &["needs a terminal", "--json"]);
    eventually("both children run in one interval", || {
        let sample = host.run(&["top", "--json", "--interval", "200ms"]).json();
        let rates = |name| {
            let task = find(&sample["tasks"], "name", name);
            ["cpu_percent", "sent_per_second"].map(|field| task[field].as_f64().unwrap() > 0.0)
        };
        ["idler", "spinner", "talker"].map(rates) == [[false, false], [true, false], [true, true]]
    });
    let lines = host.run(&["top", "--json", "--interval", "10ms", "-n", "3"]).exits(0).stdout;
    assert_eq!(lines.lines().count(), 3);
}
