//! `run --boot-script`, with the files and tasks that a script names. Its syntax has unit tests.

use std::fs;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::{Host, program, root};

fn host_with_puppet_at(path: &str) -> Host {
    let host = Host::new();
    host.write(path, fs::read(program("programs/puppet")).unwrap());
    host
}

#[test]
fn a_task_resumes_a_later_one_through_its_variable() {
    let host = host_with_puppet_at("system/puppet");
    let script = "\u{feff}multiboot /boot/gnumach greeting=second\r\n\
        module puppet first nap 20 say first resume '${other}' \\\r\n\
        \tdeadlock '$(task-create)' '$(task-resume)'\r\n\
        module --nounzip puppet other say '${greeting}' host '${host-port}' reboot \\\r\n\
        \t'$(other=task-create)'\r\n";
    host.write("system/grub.cfg", script);
    host.run(&["run", "--boot-script", "system/grub.cfg"]).succeeds_with("first\nsecond\n");
}

#[test]
fn grubs_absolute_paths_are_found_near_the_script() {
    for place in ["iso/boot/grub/puppet", "iso/boot/grub/servers/puppet", "iso/servers/puppet"] {
        let host = host_with_puppet_at(place);
        let script = "module (hd0,1)/servers/puppet name arguments $(task-create) $(task-resume)";
        host.write("iso/boot/grub/grub.cfg", script);
        let run = host.run(&["run", "--boot-script", "iso/boot/grub/grub.cfg"]);
        run.succeeds_with("[name][arguments]\n");
    }
}

#[test]
fn an_error_names_the_script_and_the_line() {
    let host = host_with_puppet_at("puppet");
    let good = "module puppet p $(task-create) $(task-resume)\n";
    let run = |rest: &str| {
        host.write("boot", format!("{good}{rest}"));
        host.run(&["run", "--boot-script", "boot"])
    };
    run("\nmodule puppet q ${typo} $(task-create)").fails_with(125, &["boot, line 3", "${typo}"]);
    run("module boot q $(task-create)").fails_with(126, &["boot, line 2", "not an ELF file"]);
    host.run(&["run", "--boot-script", "absent"]).fails_with(125, &["boot script absent"]);
    host.run(&["run", "--boot-script", "puppet"]).fails_with(125, &["not text"]);
}

/// `default_entry.expected` was recorded with GRUB 2 and GNU Mach.
#[test]
fn a_script_gives_the_arguments_that_grub_would_even_to_a_compressed_module() {
    let host = Host::new();
    host.write("words", fs::read(program("programs/words")).unwrap());
    let boots = |name: &str| {
        let script = root().join("tests/boot").join(name);
        host.write(name, fs::read(&script).unwrap());
        let expected = fs::read_to_string(script.with_extension("expected")).unwrap();
        host.run(&["run", "--boot-script", name]).succeeds_with(&expected);
    };
    boots("default_entry.cfg");
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(&fs::read(host.path("words")).unwrap()).unwrap();
    let packed = gzip.finish().unwrap();
    host.write("words", &packed);
    boots("legacy_exec.lst");

    host.write("raw", "module --nounzip words");
    host.run(&["run", "--boot-script", "raw"]).fails_with(126, &["raw, line 1"]);
    host.write("words", &packed[..packed.len() / 2]);
    let run = host.run(&["run", "--boot-script", "default_entry.cfg"]);
    run.fails_with(126, &["line 9", "cannot unpack"]);
}
