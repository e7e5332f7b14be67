//! A guest's calls to the file service: whatever they are, only the writable share changes.

#![no_main]

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use libfuzzer_sys::fuzz_target;
use machvm_hurd::wire::{Job, decode};
use machvm_hurd::{Service, Share};

const SECRET: &[u8] = b"what only the host may read";

fuzz_target!(|calls: &[u8]| {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    // Names of one letter are soon guessed: `w` is writable, `r` in it read-only, `s` outside.
    fs::create_dir_all(path("w/r/d")).unwrap();
    fs::write(path("w/r/f"), "fixed").unwrap();
    fs::write(path("s"), SECRET).unwrap();
    symlink("..", path("w/u")).unwrap();
    symlink("../s", path("w/l")).unwrap();
    let state = || {
        ["", "s", "w/r", "w/r/d", "w/r/f"].map(|name| {
            let status = fs::metadata(path(name)).unwrap();
            (status.ctime(), status.ctime_nsec(), status.mode(), status.nlink(), status.size())
        })
    };
    let before = state();
    let share = |name, read_only| Share { host: path(name), guest: path(name), read_only };
    let shares = [share("w", false), share("w/r", true)];
    let mut service = Service::new(&Job::default(), &shares).unwrap();
    let mut rest = calls;
    while let Ok((call, after)) = decode::<&[u8]>(rest) {
        let answer = service.answer(call);
        let is_leak = |bytes: &[u8]| bytes.windows(SECRET.len()).any(|window| window == SECRET);
        assert!(answer.len() <= 192 << 10 && (!is_leak(&answer) || is_leak(calls)));
        rest = after;
    }
    assert_eq!(state(), before);
});
