//! What a guest cannot do, whatever it sends.

use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use machvm_hurd::wire::*;
use machvm_hurd::{Service, Share};
use rustix::fs::{CWD, RenameFlags, renameat_with};

use crate::guest::{Guest, ROOT};

/// Every request that changes a name in `directory`.
fn changes_of_name(directory: NodeId, name: &[u8], file: NodeId) -> Vec<Request<'_>> {
    let kinds = [New::File, New::Directory, New::Link(b"x".into()), New::Fifo, New::Socket];
    let mut requests =
        Vec::from(kinds.map(|new| Request::Create { directory, name, new, mode: 0o666 }));
    requests.extend([
        Request::Link { node: file, directory, name },
        Request::Rename { from: (directory, name), to: (ROOT, b"taken"), replace: true },
        Request::Rename { from: (ROOT, b"file"), to: (directory, name), replace: true },
        Request::Remove { directory, name, is_directory: false },
        Request::Remove { directory, name, is_directory: true },
    ]);
    requests
}

/// Every request that changes a node.
fn changes_of_node(node: NodeId) -> [Request<'static>; 6] {
    [
        Request::Open { node, read: false, write: true, is_quiet: false },
        Request::Write { node, offset: Some(0) },
        Request::Resize { node, size: 0 },
        Request::SetMode { node, mode: 0o777 },
        Request::SetTimes { node, accessed: NewTime::Now, modified: NewTime::Now },
        Request::CreateUnnamed { directory: node, mode: 0o666 },
    ]
}

/// Any change to a file or to a directory's names shows in this.
fn state(path: &Path) -> (i64, i64, u64, u32, u64) {
    let status = fs::metadata(path).unwrap();
    (status.ctime(), status.ctime_nsec(), status.size(), status.mode(), status.nlink())
}

#[test]
fn no_name_leads_out_of_a_share() {
    let mut guest = Guest::new();
    let (secret, outside) = (guest.path("secret"), guest.path(""));
    symlink("..", guest.path("share/up")).unwrap();
    let file = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    guest.create(ROOT, "sub", New::Directory, 0o777).unwrap();
    let before = [state(&secret), state(&outside)];
    for name in [
        "",
        ".",
        "..",
        "../secret",
        "../new",
        "up/secret",
        "up/new",
        "file\0",
        secret.to_str().unwrap(),
    ] {
        for request in changes_of_name(ROOT, name.as_bytes(), file) {
            assert_eq!(guest.tell(request.clone()), Err(Errno::EINVAL), "{request:?}");
        }
        let kind = guest.walk(ROOT, name).map(|(found, _)| found.attributes.kind);
        assert_eq!(kind, if name.starts_with("up/") { Ok(Kind::Link) } else { Err(Errno::EINVAL) });
    }
    fs::create_dir(guest.path("share/unheld")).unwrap();
    assert_eq!(guest.walk(ROOT, "unheld/../../secret").err(), Some(Errno::EINVAL));
    assert_eq!(guest.tell(Request::Parent(ROOT)), Err(Errno::ENOENT));
    assert_eq!([state(&secret), state(&outside)], before);
}

#[test]
fn a_link_is_never_followed() {
    let mut guest = Guest::new();
    let (secret, outside) = (guest.path("secret"), guest.path(""));
    let file = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    let before = [state(&secret), state(&outside)];
    for (name, target) in
        [("to-file", &secret), ("to-directory", &outside), ("to-nothing", &guest.path("new"))]
    {
        let target = target.to_str().unwrap().as_bytes();
        let link = guest.create(ROOT, name, New::Link(target.into()), 0o777).unwrap().node;
        assert_eq!(guest.create(ROOT, name, New::File, 0o666).err(), Some(Errno::EEXIST));
        assert_eq!(guest.open(link, false), Err(Errno::EACCES));
        assert_eq!(guest.read(link, 0, 4096).unwrap(), target);
        assert_eq!(guest.walk(link, "secret").err(), Some(Errno::ENOTDIR));
        assert_eq!(
            guest.tell(Request::List { directory: link, position: 0, is_quiet: false }),
            Err(Errno::ENOTDIR)
        );
        for request in
            changes_of_node(link).into_iter().chain(changes_of_name(link, b"secret", file))
        {
            let is_for_links = matches!(request, Request::SetTimes { .. });
            assert_eq!(guest.tell(request.clone()).is_ok(), is_for_links, "{request:?}");
        }
        let second = format!("{name}-again");
        guest.tell(Request::Link { node: link, directory: ROOT, name: second.as_bytes() }).unwrap();
        assert!(guest.path("share").join(second).is_symlink());
    }
    assert_eq!([state(&secret), state(&outside)], before);
}

#[test]
fn a_directory_that_is_swapped_for_a_link_meanwhile_leads_nowhere() {
    let mut guest = Guest::new();
    let (directory, link) = (guest.path("share/directory"), guest.path("share/link"));
    fs::create_dir(&directory).unwrap();
    fs::write(directory.join("secret"), "harmless").unwrap();
    symlink("..", &link).unwrap();
    let done = AtomicBool::new(false);
    let (mut files, mut links, mut leaks) = (0, 0, 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                renameat_with(CWD, &directory, CWD, &link, RenameFlags::EXCHANGE).unwrap();
            }
        });
        while files < 500 || links < 500 {
            // Linux gives up on a look-up that a rename has disturbed.
            let Ok((found, _)) = guest.walk(ROOT, "directory/secret") else { continue };
            if guest.open(found.node, false).is_ok() {
                files += 1;
                leaks += usize::from(guest.read(found.node, 0, 99) != Ok(b"harmless".into()));
            } else {
                links += 1;
            }
            _ = guest.call(&Call { forget: vec![found.node], request: Request::Nothing }, &[]);
        }
        done.store(true, Ordering::Relaxed);
    });
    assert_eq!(leaks, 0);
}

#[test]
fn a_directory_that_is_moved_out_of_its_share_is_lost_to_the_guest() {
    let mut guest = Guest::new();
    let file = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    let moved = guest.create(ROOT, "moved", New::Directory, 0o777).unwrap().node;
    let inner = guest.create(moved, "inner", New::Directory, 0o777).unwrap().node;
    fs::rename(guest.path("share/moved"), guest.path("moved")).unwrap();
    for directory in [moved, inner] {
        let reads = [
            Request::Parent(directory),
            Request::Walk { from: directory, names: b"inner" },
            Request::List { directory, position: 0, is_quiet: false },
        ];
        for request in changes_of_name(directory, b"inner", file).into_iter().chain(reads) {
            assert_eq!(guest.tell(request.clone()), Err(Errno::ESTALE), "{request:?}");
        }
    }
}

#[test]
fn a_read_only_share_cannot_be_changed_even_through_the_share_around_it() {
    let mut guest = Guest::with(&[("share", false), ("share/fixed", true)]);
    fs::create_dir(guest.path("share/fixed/sub")).unwrap();
    fs::write(guest.path("share/fixed/old"), "old").unwrap();
    let file = guest.create(ROOT, "file", New::File, 0o666).unwrap().node;
    let paths = ["share/fixed", "share/fixed/sub", "share/fixed/old"].map(|name| guest.path(name));
    let before = paths.each_ref().map(|path| state(path));
    for root in [NodeId(1), guest.find(ROOT, "fixed")] {
        let (old, sub) = (guest.find(root, "old"), guest.find(root, "sub"));
        assert_eq!(guest.ask::<Found>(Request::Parent(sub)).unwrap().node, root);
        guest.open(old, false).unwrap();
        assert_eq!(guest.read(old, 0, 9).unwrap(), b"old");
        let mut requests: Vec<_> = [root, sub, old].into_iter().flat_map(changes_of_node).collect();
        requests.extend(
            [&b"old"[..], b"sub", b"new"]
                .into_iter()
                .flat_map(|name| changes_of_name(root, name, file)),
        );
        requests.push(Request::Link { node: old, directory: ROOT, name: b"writable" });
        for request in requests {
            assert!(guest.tell(request.clone()).is_err(), "{request:?}");
        }
        assert_eq!(guest.create(root, "new", New::File, 0o666).err(), Some(Errno::EROFS));
    }
    for request in changes_of_name(ROOT, b"fixed", file) {
        assert!(guest.tell(request.clone()).is_err(), "{request:?}");
    }
    assert_eq!(paths.each_ref().map(|path| state(path)), before);
}

#[test]
fn no_set_id_file_can_be_made() {
    let mut guest = Guest::new();
    let Found { node, attributes, .. } = guest.create(ROOT, "new", New::File, 0o6755).unwrap();
    assert_eq!(attributes.mode, 0o755);
    let unnamed: Found =
        guest.ask(Request::CreateUnnamed { directory: ROOT, mode: 0o6755 }).unwrap();
    assert_eq!(unnamed.attributes.mode, 0o755);
    for mode in [0o4755, 0o2755] {
        assert_eq!(guest.tell(Request::SetMode { node, mode }), Err(Errno::EPERM));
        let path = guest.path("share/new");
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        assert_eq!(
            guest.tell(Request::Link { node, directory: ROOT, name: b"copy" }),
            Err(Errno::EPERM)
        );
        guest.write(node, Some(0), "the guest's code").unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o7777, 0o755);
    }
}

#[test]
fn no_device_can_be_made_and_nothing_but_a_file_opened() {
    let mut guest = Guest::new();
    let with_device_bits = guest.create(ROOT, "fifo", New::Fifo, 0o060_666).unwrap();
    assert_eq!(with_device_bits.attributes.kind, Kind::Fifo);
    assert_eq!(guest.open(with_device_bits.node, false), Err(Errno::EACCES));
}

#[test]
fn the_hosts_processes_cannot_be_shared() {
    let share = Share { host: "/proc".into(), guest: "/mnt".into(), read_only: true };
    let error = Service::new(&Job::default(), &[share]).err().unwrap();
    assert!(error.to_string().starts_with("cannot share /proc: Permission denied"));
}
