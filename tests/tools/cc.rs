//! `machvm cc` as a compiler: its flags, its cache, and what it builds at other settings.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::cases::every_case_passes;
use crate::support::{Host, MACHVM, Running, finish, programs, root};

const HELLO: &str = "#include <mach.h>\nint main(void) { printf(\"%d\\n\", SERVICE_SLOT); }\n";
const STRICT: [&str; 3] = ["-Wall", "-Wextra", "-Werror"];

/// `machvm cc`, with a cache that the tests share.
pub(crate) fn cc(host: &Host, arguments: &[&str]) -> Command {
    let mut command = host.machvm(&["cc"]);
    command.args(arguments).env("XDG_CACHE_HOME", programs::cache());
    command
}

#[track_caller]
pub(crate) fn compile(host: &Host, arguments: &[&str]) {
    finish(cc(host, &STRICT).args(arguments)).succeeds_with("");
}

#[test]
fn the_cases_that_depend_on_the_compiler_pass_when_optimised() {
    let host = Host::new();
    for name in ["library", "messages", "osf_handlers", "registered_ports"] {
        let source = root().join(format!("tests/kit/{name}.c"));
        compile(&host, &["-O2", "-fstack-protector-all", source.to_str().unwrap(), "-o", name]);
        every_case_passes(host.path(name).to_str().unwrap());
    }
}

#[test]
fn files_are_compiled_apart_with_the_users_flags_and_linked_later() {
    let host = Host::new();
    host.write("headers/twice.h", "int twice(int);");
    host.write("my twice.c", "#include <twice.h>\nint twice(int value) { return 2 * value; }");
    host.write("main.c", "#include <twice.h>\nint main(void) { return twice(NUMBER); }");
    compile(&host, &["-c", "-I", "headers", "my twice.c"]);
    compile(
        &host,
        &["-o", "program", "-DNUMBER=21", "-Iheaders", "main.c", "my twice.o", "-lmach"],
    );
    host.run(&["run", "program"]).exits(42);
}

#[test]
fn every_header_compiles_alone_in_every_dialect_of_c() {
    let host = Host::new();
    let files = machvm_c::files();
    let headers = files.iter().filter(|(_, text)| text.lines().count() > 1);
    let mut sources = Vec::new();
    for header in headers.filter_map(|(path, _)| path.strip_prefix("include/")) {
        sources.push(header.replace('/', "_") + "_alone.c");
        host.write(&sources[sources.len() - 1], format!("#include <{header}>\nint unit;\n"));
    }
    assert!(sources.len() > 20, "{sources:?}");
    for standard in ["-std=gnu89", "-std=c2x"] {
        // Without this the compiler keeps quiet about the kit's headers.
        let flags = [standard, "-fsyntax-only", "-Wsystem-headers"];
        finish(cc(&host, &STRICT).args(flags).args(&sources)).succeeds_with("");
    }
    // No two of them clash, under any of their names. Only assembly may have `asm.h`'s macros.
    let names = files.iter().filter_map(|(path, _)| path.strip_prefix("include/"));
    let names =
        names.filter(|name| !["asm.h", "sw.h", "narrow.h"].iter().any(|it| name.ends_with(it)));
    host.write("all.h", names.map(|name| format!("#include <{name}>\n")).collect::<String>());
    for (language, standard) in [("c", "-std=c99"), ("c", "-std=gnu17"), ("c++", "-std=c++17")] {
        compile(&host, &["-x", language, standard, "-fsyntax-only", "-Wsystem-headers", "all.h"]);
    }
}

#[test]
fn a_program_gets_its_arguments_and_environment_and_prints_through_every_function() {
    let host = Host::new();
    let source = r#"
        #include <mach/mach.h>
        #include <servers/netname.h>
        static void last(void) { puts("last"); }
        int main(int count, char **words) {
            atexit(last);
            printf("%d %s %s %600d\n", count, words[1], getenv("KEY"), 1);
            fputs("to ", stderr), putchar('x'), fwrite("\n", 1, 1, stdout);
            mach_error("call:", KERN_NO_SPACE);
            exit(7);
        }"#;
    host.write("main.c", source);
    compile(&host, &["main.c", "-o", "program"]);
    let run = host.run(&["run", "--env", "KEY=value", "program", "a b"]).exits(7);
    let expected = format!("2 a b value {:600}\nto x\ncall: no space available (0x3)\nlast\n", 1);
    assert_eq!(run.stdout, expected);
}

#[test]
fn a_programs_own_definition_replaces_the_librarys() {
    let host = Host::new();
    host.write("main.c", "int rand(void) { return 9; }\nint main(void) { return rand(); }");
    compile(&host, &["main.c", "-o", "program"]);
    host.run(&["run", "--bare", "program"]).exits(9);
}

#[test]
fn a_failed_assertion_names_its_line_and_aborts() {
    let host = Host::new();
    host.write("main.c", "#include <assert.h>\nint main(void) { assert(1 > 2); }");
    compile(&host, &["main.c", "-o", "program"]);
    let run = host.run(&["run", "program"]).exits(134);
    assert_eq!(run.stdout, "main.c:2: assertion failed: 1 > 2\n");
}

#[test]
fn line_numbers_are_there_unless_they_are_turned_off() {
    let host = Host::new();
    host.write("main.c", HELLO);
    let has_lines = |flag| {
        finish(&mut cc(&host, &[flag, "-S", "main.c", "-o", "-"])).exits(0).stdout.contains(".loc ")
    };
    assert!(has_lines("-O2") && !has_lines("-g0"));
}

#[test]
fn the_compilers_errors_and_status_come_through_and_linux_headers_are_not_found() {
    let host = Host::new();
    host.write("main.c", "#include <sys/epoll.h>\n");
    let run = finish(&mut cc(&host, &["main.c", "-o", "program"])).exits(1);
    assert!(run.stderr.contains("main.c:1") && !host.path("program").exists(), "{run:?}");
}

#[test]
fn a_missing_compiler_is_named_with_the_remedy() {
    let host = Host::new();
    let run = finish(cc(&host, &["main.c"]).env("CC", "no-such-compiler")).exits(1);
    assert!(run.stderr.contains("`no-such-compiler`") && run.stderr.contains("set CC"), "{run:?}");
}

#[test]
fn the_values_of_cc_that_make_and_cmake_pass_down_do_not_lead_back_here() {
    let host = Host::new();
    host.write("main.c", HELLO);
    for value in ["machvm cc", MACHVM] {
        finish(cc(&host, &["-c", "main.c"]).env("CC", value)).succeeds_with("");
    }
}

#[test]
fn a_copy_of_the_command_compiles_in_parallel_for_a_user_without_a_home() {
    const NOBODY: u32 = 65534;
    let host = Host::new();
    host.write("main.c", HELLO);
    // By another process, as a file that this one had open for writing could not be executed.
    finish(host.command("cp").args([MACHVM, "machvm"])).exits(0);
    fs::set_permissions(host.path(""), fs::Permissions::from_mode(0o1777)).unwrap();
    let start = |output| {
        let mut command = host.command(host.path("machvm"));
        command.env_clear().env("PATH", "/usr/bin:/bin").env("TMPDIR", host.path(""));
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        Running::start(command.args(["cc", "main.c", "-o", output]))
    };
    let outputs = ["a", "b", "c", "d"];
    for mut compiler in outputs.map(start) {
        compiler.finish().succeeds_with("");
    }
    for output in outputs {
        Host::new().run(&["run", host.path(output).to_str().unwrap()]).succeeds_with("2\n");
    }
}

#[test]
fn the_tutorials_program_deadlocks_and_its_fix_ends_that() {
    let tutorial = fs::read_to_string(root().join("docs/tutorial.md")).unwrap();
    let blocks = tutorial.split("```c\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let [program, fix] = blocks.collect::<Vec<_>>()[..] else { panic!("not two blocks of C") };
    let host = Host::new();
    let run = |source: &str| {
        host.write("office.c", source);
        compile(&host, &["office.c", "-o", "office"]);
        host.run(&["run", "office", "ann", "bob"])
    };
    let stuck = run(program).exits(123);
    assert!(stuck.stderr.contains("clerk at office.c:18"), "{stuck:?}");
    let fixed = run(&program.replace("/* The reply goes here. */", fix)).exits(0);
    assert!(fixed.stdout.ends_with("handed out job 2\n"), "{fixed:?}");
}
