//! A share is a real file system, live in both directions.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt, symlink};

use machvm_hurd::Service;
use machvm_hurd::wire::*;

use crate::guest::{Guest, ROOT};

#[test]
fn each_side_sees_what_the_other_wrote() {
    let mut guest = Guest::new();
    let path = guest.path("share/file");
    let node = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    assert_eq!(guest.create(ROOT, "file", New::File, 0o666).err(), Some(Errno::EEXIST));
    assert_eq!(guest.write(node, Some(2), "guest"), Ok(2));
    assert_eq!(fs::read(&path).unwrap(), b"\0\0guest");

    fs::write(&path, "the host").unwrap();
    assert_eq!(guest.write(node, None, " too"), Ok(8));
    assert_eq!(guest.read(node, 4, 100).unwrap(), b"host too");
    assert_eq!(guest.read(node, 100, 100).unwrap(), b"");

    guest.tell(Request::Resize { node, size: 5 << 30 }).unwrap();
    assert_eq!(guest.read(node, 0, u32::MAX).unwrap().len(), CHUNK as usize);
    assert_eq!(guest.ask::<Attributes>(Request::Attributes(node)).unwrap().size, 5 << 30);
}

#[test]
fn modes_and_times_are_the_guests_whatever_the_hosts_umask() {
    let mut guest = Guest::new();
    for (name, new) in [("file", New::File), ("directory", New::Directory), ("fifo", New::Fifo)] {
        let Found { node, attributes, .. } = guest.create(ROOT, name, new, 0o777).unwrap();
        assert_eq!(attributes.mode, 0o777);
        let modified = NewTime::At(Time { seconds: 1_000_000, nanoseconds: 7 });
        guest.tell(Request::SetTimes { node, accessed: NewTime::Unchanged, modified }).unwrap();
        guest.tell(Request::SetMode { node, mode: 0o751 }).unwrap();
        let status = fs::metadata(guest.path("share").join(name)).unwrap();
        assert_eq!(
            (status.mode() & 0o7777, status.mtime(), status.mtime_nsec()),
            (0o751, 1_000_000, 7)
        );
        assert_eq!((status.atime(), status.ino()), (attributes.accessed.seconds, attributes.inode));
    }
    assert!(fs::metadata(guest.path("share/fifo")).unwrap().file_type().is_fifo());
}

#[test]
fn a_node_follows_its_file_through_renaming_linking_and_removal() {
    let mut guest = Guest::new();
    let directory = guest.create(ROOT, "directory", New::Directory, 0o755).unwrap().node;
    let Found { node, .. } = guest.ask(Request::CreateUnnamed { directory, mode: 0o644 }).unwrap();
    guest.write(node, Some(0), "kept").unwrap();
    for name in [b"one", b"two"] {
        guest.tell(Request::Link { node, directory: ROOT, name }).unwrap();
    }
    assert_eq!([guest.find(ROOT, "one"), guest.find(ROOT, "two")], [node; 2]);

    let rename = |to, replace| Request::Rename { from: (ROOT, b"one"), to, replace };
    assert_eq!(guest.tell(rename((ROOT, b"two"), false)), Err(Errno::EEXIST));
    guest.tell(rename((directory, b"three"), true)).unwrap();
    assert_eq!(fs::read(guest.path("share/directory/three")).unwrap(), b"kept");

    let remove = |directory, name, is_directory| Request::Remove { directory, name, is_directory };
    assert_eq!(guest.tell(remove(ROOT, b"directory", true)), Err(Errno::ENOTEMPTY));
    for request in [
        remove(directory, b"three", false),
        remove(ROOT, b"two", false),
        remove(ROOT, b"directory", true),
    ] {
        guest.tell(request).unwrap();
    }
    assert_eq!(fs::read_dir(guest.path("share")).unwrap().count(), 0);
    guest.open(node, false).unwrap();
    assert_eq!(guest.read(node, 0, 9).unwrap(), b"kept");

    let forget = Call { forget: vec![node, ROOT], request: Request::Attributes(node) };
    assert_eq!(guest.call(&forget, &[]), Err(Errno::EBADF));
    assert_eq!(guest.walk(ROOT, "two").err(), Some(Errno::ENOENT));
}

#[test]
fn a_walk_stops_where_the_guest_has_something_to_decide() {
    let mut guest = Guest::new();
    fs::create_dir_all(guest.path("share/a/b/c/d")).unwrap();
    symlink("c", guest.path("share/a/b/link")).unwrap();
    let (b, followed) = guest.walk(ROOT, "a/b/link/d").unwrap();
    assert_eq!((b.attributes.kind, followed), (Kind::Directory, 2));
    let (link, followed) = guest.walk(b.node, "link/d").unwrap();
    assert_eq!((link.attributes.kind, followed), (Kind::Link, 1));
    assert_eq!(guest.read(link.node, 0, 100).unwrap(), b"c");

    // The guest may have mounted something on a node that it holds.
    let (a, followed) = guest.walk(ROOT, "a/b/c").unwrap();
    assert_eq!(followed, 1);
    assert_eq!(guest.ask::<Found>(Request::Parent(b.node)).unwrap().node, a.node);
    assert_eq!(guest.ask::<Found>(Request::Parent(a.node)).unwrap().node, ROOT);
    assert_eq!(guest.walk(ROOT, &"x".repeat(256)).err(), Some(Errno::ENAMETOOLONG));
}

#[test]
fn a_large_directory_is_listed_whole_in_answers_that_fit() {
    let mut guest = Guest::new();
    let mut names: BTreeSet<Vec<u8>> = (0..1000).map(|n| format!("{n:0255}").into()).collect();
    for name in &names {
        guest
            .create(ROOT, str::from_utf8(name).unwrap(), New::Fifo, 0o600)
            .map(|found| found.node)
            .and_then(|node| {
                guest.call(&Call { forget: vec![node], request: Request::Nothing }, &[])
            })
            .unwrap();
    }
    names.extend([b".".to_vec(), b"..".to_vec()]);
    let mut next = Some(0);
    while let Some(position) = next {
        let listing: Listing =
            guest.ask(Request::List { directory: ROOT, position, is_quiet: false }).unwrap();
        assert!(encode(&listing).len() <= CHUNK as usize);
        assert!(listing.entries.iter().all(|entry| names.remove(&entry.name)));
        next = listing.next;
    }
    assert!(names.is_empty());
}

#[test]
fn a_quiet_read_leaves_the_time_of_access() {
    let mut guest = Guest::new();
    let node = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    guest.write(node, None, "text").unwrap();
    let long_ago = Time::default();
    for node in [ROOT, node] {
        guest
            .tell(Request::SetTimes {
                node,
                accessed: NewTime::At(long_ago),
                modified: NewTime::Now,
            })
            .unwrap();
    }
    guest.tell(Request::List { directory: ROOT, position: 0, is_quiet: true }).unwrap();
    guest.tell(Request::Open { node, read: true, write: false, is_quiet: true }).unwrap();
    assert_eq!(guest.read(node, 0, 9).unwrap(), b"text");
    for node in [ROOT, node] {
        assert_eq!(guest.ask::<Attributes>(Request::Attributes(node)).unwrap().accessed, long_ago);
    }
}

#[test]
fn a_long_job_comes_in_pieces_and_the_first_end_stands() {
    let job = Job { arguments: vec![vec![7; 300_000]], ..Job::default() };
    let mut guest = Guest::new();
    guest.service = Service::new(&job, &[]).unwrap();
    let piece = |index| Request::Job { offset: u64::from(index * CHUNK) };
    let calls = (0..4).map(|index| Call { forget: Vec::new(), request: piece(index) });
    let bytes: Vec<u8> = calls.flat_map(|call| guest.call(&call, &[]).unwrap()).collect();
    assert_eq!(decode::<Job>(&bytes).unwrap().0.arguments, job.arguments);

    let progress = guest.service.progress();
    assert!(!progress.has_booted() && progress.end().is_none());
    for request in [Request::Booted, Request::End(End::Killed(9)), Request::End(End::Exited(0))] {
        guest.tell(request).unwrap();
    }
    assert!(progress.has_booted());
    assert_eq!(progress.end().map(End::status), Some(137));
    assert_eq!(decode_answer(&guest.service.answer(&[0xff; 3])), Err(Errno::EBADMSG));
}
