//! That version 1 stays readable, and that a damaged file is refused.

use std::fs;
use std::os::unix::fs::{FileTypeExt, symlink};

use machvm_abi::inspect::{Item, Object, Origin, Receiver, RightKind, Special, Wait};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::*;

fn small() -> Dump {
    let snapshot = Snapshot {
        uptime: 1,
        memory: 2,
        free_memory: 3,
        first_task: None,
        tasks: Vec::new(),
        ports: Vec::new(),
        ledgers: Vec::new(),
        checked_in: Vec::new(),
        awaited: Vec::new(),
    };
    Dump::new(snapshot, None)
}

fn read(bytes: &[u8]) -> Result<Dump, Error> {
    Dump::read(bytes)
}

#[test]
fn every_truncation_and_every_flipped_bit_is_refused() {
    let file = small().encode().unwrap();
    assert_eq!(read(&file).unwrap(), small());
    assert!(matches!(read(&[]), Err(Error::Empty)));
    for length in 1..file.len() {
        assert!(matches!(read(&file[..length]), Err(Error::Truncated)), "cut at {length}");
    }
    for bit in 0..8 * file.len() {
        let mut damaged = file.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(read(&damaged).is_err(), "bit {bit}");
    }
    assert!(matches!(read(&[&file[..], b"\n"].concat()), Err(Error::Damaged(_))));
}

#[test]
fn a_newer_version_is_recognised_whatever_follows_it() {
    assert!(matches!(read(b"MACHDUMP\x03\0\0\0"), Err(Error::Newer { version: 3 })));
}

#[test]
fn a_body_that_claims_vast_lists_or_nests_deeply_is_refused() {
    let vast = b"\x81\xa8snapshot\x81\xa5tasks\xdd\xff\xff\xff\xff".to_vec();
    let deep = [&b"\x81\xa7unknown"[..], &[0x91; 1_000_000]].concat();
    for body in [vast, deep] {
        assert!(matches!(read(&frame(&body)), Err(Error::Damaged("its body is not a snapshot"))));
    }
}

#[test]
fn a_field_from_a_later_release_is_skipped() {
    let mut later = serde_json::to_value(small()).unwrap();
    later["snapshot"]["novelty"] = json!([{"a": 1}]);
    assert_eq!(read(&frame(&rmp_serde::to_vec_named(&later).unwrap())).unwrap(), small());
}

/// No one VM shows every variant, so the fixture cannot hold all their names.
#[test]
fn every_variant_that_was_ever_written_is_still_understood() {
    fn understood<T: DeserializeOwned>(variants: Value) {
        rmp_serde::from_slice::<Vec<T>>(&rmp_serde::to_vec_named(&variants).unwrap()).unwrap();
    }
    let link = json!({"port": 1, "receiver": "Dead"});
    let exception = json!({"kind": 1, "code": 1, "subcode": 1});
    let data = json!({"kind": 1, "bits": 1, "count": 1, "data": [1]});
    understood::<Receiver>(json!([
        {"Task": {"task": 1, "name": 1}}, {"Kernel": "Host"}, {"InTransit": 1}, "Dead"
    ]));
    understood::<Object>(json!([
        {"Task": 1}, {"Thread": 1}, {"Ledger": 1}, "Host", "PrivilegedHost", "HostSecurity",
        "Processor", "ProcessorName", "ProcessorSet", "ProcessorSetName", "DeviceMaster",
        "Console", "Time", "MemoryObject", {"ExceptionReply": 1}, {"MemoryControl": 1},
        {"MemoryName": 1}, {"Disk": {"disk": 1, "slice": 1}}, {"Stream": 1}, "Service"
    ]));
    understood::<Origin>(json!(["Boot", {"Inherited": 1}, {"Set": 1}]));
    understood::<Special>(json!([
        "Kernel", "Host", "Bootstrap", "WiredLedger", "PagedLedger", "Sample",
        {"Exception": {"mask": 1, "behavior": 1, "flavor": 1}}
    ]));
    understood::<Wait>(json!([
        {"Send": {"port": link, "id": 1}}, {"Receive": {"port": 1, "name": 1, "call": [link, 1]}},
        {"ReceiveSet": {"name": 1, "members": 1}}, {"Word": {"address": 1}},
        {"Exception": {"exception": exception, "handler": link}}, "Sleep",
        {"Page": {"object": 1, "offset": 1, "pager": link}}
    ]));
    understood::<RightKind>(json!(["Send", "SendOnce", "Receive"]));
    understood::<Item>(json!([{"Inline": data}, {"Memory": data}, {"Rights": [null]}]));
}

#[test]
fn a_dump_replaces_its_file_whole_and_leaves_nothing_else() {
    let directory = tempfile::tempdir().unwrap();
    let (path, link) = (directory.path().join("file"), directory.path().join("link"));
    fs::write(&path, "old").unwrap();
    symlink(&path, &link).unwrap();
    let reader = fs::File::open(&path).unwrap();

    Destination::check(&link).unwrap().write(&small()).unwrap();
    assert_eq!(io::read_to_string(reader).unwrap(), "old");
    assert_eq!(read(&fs::read(&path).unwrap()).unwrap(), small());
    assert!(link.is_symlink());
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);
}

#[test]
fn a_pipe_is_written_to_and_not_replaced() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &path, rustix::fs::Mode::RWXU).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| Destination::check(&path).unwrap().write(&small()).unwrap());
        assert_eq!(Dump::read(fs::File::open(&path).unwrap()).unwrap(), small());
    });
    assert!(fs::metadata(&path).unwrap().file_type().is_fifo());
}

#[test]
fn a_place_that_cannot_take_a_dump_is_refused_at_once() {
    let directory = tempfile::tempdir().unwrap();
    for name in ["", "missing/", "missing/file"] {
        assert!(Destination::check(&directory.path().join(name)).is_err(), "{name:?}");
    }
}

/// A reader skips what it does not know, so a renamed field would otherwise go missing unseen.
#[test]
fn nothing_in_a_real_dump_of_any_version_is_lost() {
    fn check(then: &rmpv::Value, now: &rmpv::Value, path: &str) {
        match (then, now) {
            (rmpv::Value::Map(fields), _) => {
                for (key, value) in fields {
                    let key = key.as_str().unwrap();
                    check(value, &now[key], &format!("{path}.{key}"));
                }
            }
            (rmpv::Value::Array(then), rmpv::Value::Array(now)) if then.len() == now.len() => {
                then.iter().zip(now).for_each(|(then, now)| check(then, now, path));
            }
            _ => assert_eq!(then, now, "{path}"),
        }
    }
    let body = |file: &[u8]| rmpv::decode::read_value(&mut &file[frame(&[]).len()..]).unwrap();
    for file in [
        &include_bytes!("../../../tests/fixtures/version-1.dump")[..],
        include_bytes!("../../../tests/fixtures/version-2.dump"),
    ] {
        check(&body(file), &body(&read(file).unwrap().encode().unwrap()), "dump");
    }
}
