//! The views of a version 1 dump, which every release must read, and of damaged ones.
//!
//! The dump is never made again. After a deliberate change to a view, run with `MACHVM_BLESS=1`
//! and review the difference: JSON may only gain fields.

use std::process::Command;
use std::{env, fs};

use crate::support::{Host, finish, root};

fn fixture() -> Vec<u8> {
    fs::read(root().join("tests/fixtures/version-1.dump")).unwrap()
}

/// A view of the fixture, by a user who cannot even have a directory of control sockets.
fn view(host: &Host, arguments: &str) -> Command {
    host.write("scene.dump", fixture());
    let arguments: Vec<_> = arguments.split(' ').collect();
    let mut command = host.machvm(&[&[arguments[0], "scene.dump"], &arguments[1..]].concat());
    command.env("XDG_RUNTIME_DIR", host.path("scene.dump"));
    command
}

#[test]
fn every_view_of_the_version_1_dump_is_as_recorded() {
    let host = Host::new();
    for (file, arguments) in [
        ("ps.txt", "ps"),
        ("ps-long.txt", "ps --long --registers"),
        ("ps-slots.txt", "ps --slots"),
        ("ps.json", "ps --json --registers"),
        ("ports.txt", "ports"),
        ("ports-filtered.txt", "ports --send-once --dead-names --object ledger,privileged-host"),
        ("ports.json", "ports boss --json"),
        ("holders.txt", "ports --holders 23"),
        ("holders.json", "ports --holders 23 --json"),
        ("vm.txt", "vm"),
        ("vm.json", "vm flooder --json"),
        ("graph.dot", "graph"),
        ("graph.svg", "graph --svg"),
        ("graph-slots.dot", "graph --slots caller"),
        ("graph.json", "graph caller --json"),
    ] {
        let path = root().join("tests/fixtures/version-1").join(file);
        // A line for each element of a JSON array keeps differences readable.
        let shown = finish(&mut view(&host, arguments)).exits(0).stdout.replace(",{\"", ",\n{\"");
        if env::var_os("MACHVM_BLESS").is_some() {
            fs::write(&path, &shown).unwrap();
        }
        let recorded = fs::read_to_string(&path).unwrap();
        let difference = shown.lines().zip(recorded.lines()).find(|(now, then)| now != then);
        assert!(shown == recorded, "machvm {arguments} is not {file}: {difference:#?}");
    }
}

#[test]
fn the_manual_lists_every_field_of_the_json() {
    let manual = fs::read_to_string(root().join("docs/inspection.md")).unwrap();
    let host = Host::new();
    let views =
        ["ps --json", "ports --json", "ports --holders 23 --json", "vm --json", "graph --json"];
    let mut pending = Vec::from(views.map(|arguments| finish(&mut view(&host, arguments)).json()));
    while let Some(value) = pending.pop() {
        pending.extend(value.as_array().into_iter().flatten().cloned());
        for (field, value) in value.as_object().into_iter().flatten() {
            assert!(manual.contains(&format!("`{field}`")), "{field}");
            pending.push(value.clone());
        }
    }
}

#[test]
fn the_name_of_the_output_file_chooses_the_format_of_a_graph() {
    let host = Host::new();
    for (arguments, file, opening) in [
        ("graph -o a.SVG", "a.SVG", "<svg "),
        ("graph -o a.json", "a.json", "{"),
        ("graph -o a.gv", "a.gv", "digraph "),
        ("graph --svg -o b.json", "b.json", "<svg "),
    ] {
        finish(&mut view(&host, arguments)).succeeds_with("");
        assert!(fs::read_to_string(host.path(file)).unwrap().starts_with(opening), "{arguments}");
    }
}

#[test]
fn a_file_that_is_not_a_whole_dump_is_refused_with_the_reason() {
    let (host, whole) = (Host::new(), fixture());
    let changed = |offset: usize| {
        let mut bytes = whole.clone();
        bytes[offset] ^= 3;
        bytes
    };
    for (bytes, reason) in [
        (Vec::new(), "is empty"),
        (b"\x7fELF and so on".to_vec(), "is not a machvm dump"),
        (whole[..5].to_vec(), "truncated"),
        (whole[..whole.len() - 1].to_vec(), "truncated"),
        (changed(whole.len() / 2), "checksum"),
        (changed(9), "format version 769"),
    ] {
        host.write("bad.dump", bytes);
        for view in ["ps", "ports", "vm", "graph"] {
            host.run(&[view, "bad.dump"]).fails_with(1, &["bad.dump", reason]);
        }
    }
    host.run(&["ps", "./"]).fails_with(1, &["cannot be read", "directory"]);
    host.run(&["ps", "./absent"]).fails_with(1, &["absent", "No such file"]);
}

#[test]
fn a_dump_may_come_through_a_pipe_and_a_failed_write_is_reported() {
    let host = Host::new();
    let direct = finish(&mut view(&host, "ps")).exits(0).stdout;
    host.shell(r#"cat scene.dump | "$0" ps /dev/stdin"#, &[]).succeeds_with(&direct);
    host.shell(r#""$0" ps scene.dump >/dev/full"#, &[]).fails_with(1, &["standard output"]);
}
