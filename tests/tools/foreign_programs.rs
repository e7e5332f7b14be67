//! What gcc makes by default is no Mach program, and `run` says what to do about it.

use crate::support::{Host, finish};

#[test]
fn each_kind_of_program_that_gcc_builds_gets_its_own_remedy() {
    let host = Host::new();
    host.write("hosted.c", "int main(void) { return 0; }");
    host.write("bare.c", "void _start(void) { for (;;) {} }");
    let cases: [(&[&str], &[&str]); 7] = [
        (&["hosted.c"], &["dynamically linked", "-static", "machvm hurd"]),
        (&["hosted.c", "-no-pie"], &["dynamically linked", "-static"]),
        (&["hosted.c", "-static"], &["Linux program", "machvm cc"]),
        (&["hosted.c", "-c"], &["object file", "link it"]),
        (&["hosted.c", "-static-pie"], &["Linux program"]),
        (&["hosted.c", "-shared"], &["shared library", "-static"]),
        (&["bare.c", "-nostdlib", "-static", "-m32"], &["32-bit", "x86-64"]),
    ];
    for (flags, words) in cases {
        finish(host.command("gcc").args(flags).args(["-o", "built"])).exits(0);
        host.run(&["run", "built"]).fails_with(126, words);
    }
}

#[test]
fn a_program_too_large_for_the_memory_runs_with_more() {
    let host = Host::new();
    let source = "char data[20 << 20] = {1}; void _start(void) { __builtin_trap(); }";
    host.write("large.c", source);
    finish(host.command("gcc").args(["-static", "-nostdlib", "large.c", "-o", "large"])).exits(0);
    host.run(&["run", "--memory", "16M", "large"]).fails_with(126, &["too large", "--memory"]);
    host.run(&["run", "--memory", "64M", "large"]).exits(132);
}
