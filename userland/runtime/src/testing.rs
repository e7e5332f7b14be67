//! Runs the functions of [`tests!`](crate::tests), and reports as `cargo test` usually does.

use alloc::vec::Vec;

use crate::process::PANICKED;
use crate::sys::tests;
use crate::{Child, arguments, print, println};

/// What `tests!` makes of a function.
pub struct Test {
    /// With its crate and its modules.
    pub name: &'static str,
    /// The names of its attributes.
    pub attributes: &'static [&'static str],
    /// Returns the exit status.
    pub run: fn() -> i32,
}

impl Test {
    fn path(&self) -> &'static str {
        self.name.split_once("::").map_or(self.name, |(_, path)| path)
    }

    fn passes(&self) -> bool {
        let wanted = if self.attributes.contains(&"should_panic") { PANICKED } else { 0 };
        let status = Child::spawn(self.path(), self.run).and_then(Child::wait);
        match status {
            Ok(Some(_)) => {}
            Ok(None) => println!("it was terminated, or ended by an exception"),
            Err(code) => println!("it cannot be started: {code}"),
        }
        status == Ok(Some(wanted))
    }
}

/// Whether the program has any.
pub fn has_tests() -> bool {
    tests::all().next().is_some()
}

/// Runs those that the arguments choose, and returns the exit status.
pub fn run_tests() -> i32 {
    let (flags, filters): (Vec<_>, Vec<_>) =
        arguments().skip(1).partition(|it| it.starts_with('-'));
    let known = [
        "--exact",
        "--list",
        "--ignored",
        "--include-ignored",
        "--nocapture",
        "--no-capture",
        "--quiet",
    ];
    if let Some(flag) = flags.iter().find(|flag| !known.contains(&&***flag)) {
        println!("error: {flag} is unknown; there are {}", known.join(", "));
        return PANICKED;
    }
    let has = |flag: &str| flags.iter().any(|given| given == flag);
    let is_ignored = |test: &Test| test.attributes.contains(&"ignore");
    let is_named = |path: &str| {
        let matches =
            |filter: &str| if has("--exact") { path == filter } else { path.contains(filter) };
        filters.is_empty() || filters.iter().any(|filter| matches(filter))
    };
    let mut chosen: Vec<_> = tests::all().filter(|test| is_named(test.path())).collect();
    chosen.retain(|test| is_ignored(test) || !has("--ignored"));
    chosen.sort_unstable_by_key(|test| test.name);
    if has("--list") {
        chosen.iter().for_each(|test| println!("{}: test", test.path()));
        return 0;
    }

    println!("running {} tests", chosen.len());
    let (mut passed, mut failed, mut ignored) = (0, 0, 0);
    for test in chosen {
        print!("test {} ... ", test.path());
        let (word, count) = if is_ignored(test) && !has("--ignored") && !has("--include-ignored") {
            ("ignored", &mut ignored)
        } else if test.passes() {
            ("ok", &mut passed)
        } else {
            ("FAILED", &mut failed)
        };
        println!("{word}");
        *count += 1;
    }
    let (verdict, status) = if failed == 0 { ("ok", 0) } else { ("FAILED", PANICKED) };
    println!("\ntest result: {verdict}. {passed} passed; {failed} failed; {ignored} ignored");
    status
}
