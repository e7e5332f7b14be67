//! The real gdb, in batch mode, on `tests/kit/mishaps.c`.

use super::{Finished, Host, Running, eventually, program};

/// A VM that waits for gdb, and the address that it names.
pub(crate) fn waiting(host: &Host, address: &str, words: &[&str]) -> (Running, String) {
    let vm = host.start(&[&["run", "--gdb", address], words].concat());
    eventually("it listens", || vm.stderr().ends_with('\n'));
    let address = vm.stderr().trim_end().rsplit(' ').next().unwrap().to_owned();
    (vm, address)
}

pub(crate) fn gdb(host: &Host, address: &str, commands: &[&str]) -> Running {
    debug(host, &program("kit/mishaps"), address, commands)
}

/// gdb on any file, with its errors among its output.
pub(crate) fn debug(host: &Host, file: &str, address: &str, commands: &[&str]) -> Running {
    let mut command = host.command("sh");
    command.args(["-c", r#"exec gdb -nx -batch "$@" 2>&1"#, "sh", file]);
    let connect = ["set remotetimeout 100".to_owned(), format!("target remote {address}")];
    for line in connect.iter().map(String::as_str).chain(commands.iter().copied()) {
        command.args(["-ex", line]);
    }
    Running::start(command.env_remove("DEBUGINFOD_URLS"))
}

/// What gdb says, and how the run ends.
pub(crate) fn session(verbs: &[&str], commands: &[&str]) -> (String, Finished) {
    let host = Host::new();
    let (mut vm, address) =
        waiting(&host, "gdb.sock", &[&[&*program("kit/mishaps")], verbs].concat());
    let transcript = gdb(&host, &address, commands).finish().stdout;
    let run = vm.finish();
    assert!(!host.path("gdb.sock").exists());
    (transcript, run)
}
