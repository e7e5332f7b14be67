//! What programs that were written for other Machs expect of `machvm cc`.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::cc::{cc, compile};
use crate::support::programs::{cache, path_with_machvm};
use crate::support::{Finished, Host, Running, finish, root};

fn build(host: &Host, name: &str, source: &str) {
    host.write(name, source);
    compile(host, &[name, "-o", "program"]);
}

/// Runs a script that finds `machvm` on its path.
fn shell(host: &Host, script: &str) -> Finished {
    let mut shell = host.command("sh");
    shell.env("PATH", path_with_machvm()).env("XDG_CACHE_HOME", cache());
    finish(shell.args(["-ec", script]))
}

#[test]
fn the_manuals_interface_is_built_and_run_as_it_says() {
    let (host, page) = (Host::new(), fs::read_to_string(root().join("docs/mig.md")).unwrap());
    let blocks = page.split("```").skip(1).step_by(2).map(|it| it.split_once('\n').unwrap().1);
    let [interface, server, client, script] = blocks.collect::<Vec<_>>()[..] else { panic!() };
    for (name, text) in [("add.defs", interface), ("server.c", server), ("client.c", client)] {
        host.write(name, text);
    }
    shell(&host, script).succeeds_with("42\n");
}

#[test]
fn each_small_classic_program_builds_and_succeeds() {
    let host = Host::new();
    let sources = fs::read_dir(root().join("tests/kit/classic")).unwrap();
    let sources: Vec<_> = sources.map(|entry| entry.unwrap().path()).collect();
    assert!(sources.len() >= 13, "{sources:?}");
    for source in sources {
        finish(cc(&host, &["-o", "program"]).arg(&source)).succeeds_with("");
        let run = host.run(&["run", "program"]);
        assert!(run.status == 0, "{source:?}: {run:?}");
    }
}

#[test]
fn an_interface_goes_through_debians_mig() {
    let (host, folder) = (Host::new(), root().join("tests/kit/mig"));
    for file in ["store.defs", "fixed.defs", "types.h", "main.c"] {
        fs::copy(folder.join(file), host.path(file)).unwrap();
    }
    shell(&host, "CC='machvm cc' x86_64-gnu-mig store.defs fixed.defs").succeeds_with("");
    compile(&host, &["-c", "storeServer.c"]);
    let inputs = ["main.c", "storeUser.c", "fixedUser.c", "storeServer.o"];
    finish(cc(&host, &["-O2", "-o", "program"]).args(inputs)).succeeds_with("");
    let run = host.run(&["run", "program"]);
    assert!(run.status == 42, "{run:?}");
}

#[test]
fn standard_input_is_read_and_zero_bytes_are_written() {
    let host = Host::new();
    let source = r#"
        #include <error.h>
        #include <mach.h>
        #include <unistd.h>
        int main(void) {
            int left, right;
            char line[16];
            if (scanf("%d + %d ", &left, &right) != 2 || !fgets(line, sizeof line, stdin)) return 1;
            printf("%d%c%s", left + right, 0, line);
            for (int byte; (byte = getchar()) != EOF;) putchar(byte);
            if (!feof(stdin) || write(1, "\0\n", 2) != 2) return 2;
            error(3, KERN_NO_SPACE, "call %d", 1);
        }"#;
    build(&host, "main.c", source);
    let mut vm = Running::start(host.machvm(&["run", "program"]).stdin(Stdio::piped()));
    let rest = "a\0b".repeat(2000);
    vm.input().write_all(format!("20 + 22\nline\n{rest}").as_bytes()).unwrap();
    let expected = format!("42\0line\n{rest}\0\nprogram: call 1: no space available\n");
    assert_eq!(vm.finish().exits(3).stdout, expected);
}

#[test]
fn only_a_program_that_asks_has_a_bootstrap_port_and_none_under_a_boot_script() {
    let host = Host::new();
    let main = "int main(void) { return bootstrap_port != MACH_PORT_NULL; }";
    build(&host, "main.c", &format!("#include <mach.h>\n{main}"));
    host.run(&["run", "program"]).exits(0);
    build(&host, "main.c", &format!("#include <servers/bootstrap.h>\n{main}"));
    host.run(&["run", "program"]).exits(1);
    host.write("script", "module program");
    host.run(&["run", "--boot-script", "script"]).exits(0);
}

#[test]
fn a_cplusplus_program_has_constructors_destructors_and_new() {
    let host = Host::new();
    let source = r#"
        #include <cthreads.h>
        struct Noisy {
            const char *name;
            Noisy(const char *name) : name(name) { printf("+%s", name); }
            ~Noisy() { printf("-%s", name); }
        } global("a");
        int main() { static Noisy once("b"); Noisy local("c"); delete new Noisy("d"); }"#;
    build(&host, "main.cpp", source);
    host.run(&["run", "program"]).succeeds_with("+a+b+c+d-d-c-b-a");
}

#[test]
fn what_belongs_elsewhere_gets_one_error_that_says_where() {
    let host = Host::new();
    for (source, remedy) in [
        ("#include <hurd.h>", "`machvm hurd`"),
        (
            "#include <mach/mach.h>\nstruct m { mach_msg_port_descriptor_t port; };",
            "mach_msg_type_t",
        ),
    ] {
        host.write("main.c", source);
        let errors = finish(&mut cc(&host, &["-c", "main.c"])).exits(1).stderr;
        let errors: Vec<_> = errors.lines().filter(|line| line.contains("error: ")).collect();
        assert!(matches!(errors[..], [only] if only.contains(remedy)), "{errors:?}");
    }
}
