//! The image reader, on file systems from `mke2fs` that are laid out as a Hurd's are.

use std::fs;
use std::os::unix::fs::{FileExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use machvm_hurd::wire::Fixture;
use machvm_hurd::{Boot, Files, Image, Refusal, Share};
use tempfile::TempDir;

const LOADER: &str = "/lib/ld-x86-64.so.1";
const AS_THE_HURD_DOES: &str = "-t ext2 -o hurd -b 4096";

/// The headers of an x86-64 program, with or without a loader.
fn program(loader: Option<&str>) -> Vec<u8> {
    let mut bytes = vec![0; 120];
    bytes[..7].copy_from_slice(b"\x7fELF\x02\x01\x01");
    // The machine; where the one program header is, and its size.
    (bytes[18], bytes[32], bytes[54], bytes[56]) = (62, 64, 56, 1);
    if let Some(loader) = loader {
        (bytes[64], bytes[72], bytes[96]) = (3, 120, u8::try_from(loader.len() + 1).unwrap());
        bytes.extend(loader.bytes().chain([0]));
    }
    bytes
}

fn run(tool: &str, arguments: &[&str]) {
    let path = format!("{}:/sbin:/usr/sbin", std::env::var("PATH").unwrap());
    let output = Command::new(tool).env("PATH", path).args(arguments).output();
    let output = output.expect("these tests need e2fsprogs");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

struct Tree(TempDir);

impl Tree {
    /// With everything under `/usr`, as in Debian.
    fn new() -> Tree {
        let tree = Tree(tempfile::tempdir().unwrap());
        tree.put("usr/hurd/ext2fs.static", &program(None));
        tree.put("usr/hurd/exec", &program(Some(LOADER)));
        tree.put("usr/lib/x86_64-gnu/ld.so", &[program(None), b"loader".into()].concat());
        let empty = "usr/hurd/proc usr/hurd/auth usr/hurd/null usr/hurd/pflocal \
                     servers/exec servers/startup dev/null";
        empty.split(' ').for_each(|name| tree.put(name, b""));
        let long = format!("/usr/{}lib/../lib/x86_64-gnu/ld.so", "./".repeat(40));
        for (target, name) in [("usr/hurd", "hurd"), ("usr/lib", "lib"), (&long, &LOADER[1..])] {
            symlink(target, tree.path(name)).unwrap();
        }
        tree
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("root").join(name)
    }

    fn put(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn image(&self, options: &str) -> PathBuf {
        let (root, image) = (self.path(""), self.0.path().join("image"));
        _ = fs::remove_file(&image);
        let places = ["-q", "-d", root.to_str().unwrap(), image.to_str().unwrap(), "4M"];
        run("mke2fs", &options.split(' ').chain(places).collect::<Vec<_>>());
        image
    }
}

fn boot(image: &Path) -> Result<Boot, Refusal> {
    Image::open(image)?.boot(false)
}

fn patch(image: &Path, offset: u64, bytes: &[u8]) {
    fs::File::options().write(true).open(image).unwrap().write_all_at(bytes, offset).unwrap();
}

#[test]
fn the_servers_are_found_in_every_kind_of_ext2() {
    let tree = Tree::new();
    // With blocks of 1 KiB this reaches the doubly indirect ones, and has a hole.
    let mut large: Vec<u8> = (0..100_000_u32).flat_map(u32::to_le_bytes).collect();
    large[20_000..300_000].fill(0);
    tree.put("large", &large);
    (0..300).for_each(|number| tree.put(&format!("usr/hurd/filler-{number}"), b""));
    for options in [AS_THE_HURD_DOES, "-t ext2 -b 1024 -I 256 -g 1024", "-t ext3", "-t ext2 -r 0"] {
        let path = tree.image(options);
        let boot = boot(&path).unwrap();
        assert_eq!((&*boot.device, boot.file_server.1), ("hd0", program(None)));
        assert!(boot.exec_server.0 == LOADER && boot.exec_server.1.ends_with(b"loader"));
        assert_eq!(boot.exec_arguments, ["exec", "/hurd/exec"]);
        assert!(!boot.system.is_unclean);
        assert!(Image::open(&path).unwrap().read(b"/large").unwrap() == large, "{options}");
    }
    tree.put("usr/hurd/exec.static", &program(None));
    assert_eq!(boot(&tree.image(AS_THE_HURD_DOES)).unwrap().exec_arguments, ["exec"]);
}

#[test]
fn the_root_is_the_partition_that_has_a_hurd() {
    let tree = Tree::new();
    let image = tree.image(&format!("{AS_THE_HURD_DOES} -E offset=1048576"));
    // Swap comes first. Each entry has its type at 4, and its first sector at 8.
    for (entry, kind, sector) in [(446, 0x82, 64_u32), (462, 0x83, 2048)] {
        patch(&image, entry + 4, &[kind]);
        patch(&image, entry + 8, &sector.to_le_bytes());
    }
    patch(&image, 510, &[0x55, 0xaa]);
    patch(&image, (1 << 20) + 1024 + 58, &[0]);
    let boot = boot(&image).unwrap();
    assert_eq!((&*boot.device, boot.system.is_unclean), ("hd0s2", true));
}

#[test]
fn only_what_the_image_lacks_is_supplied() {
    let tree = Tree::new();
    symlink("/run/shm", tree.path("dev/shm")).unwrap();
    let image = tree.image(AS_THE_HURD_DOES);
    let fixture = |path: &str| {
        let mut fixtures = boot(&image).unwrap().system.fixtures.into_iter();
        fixtures.find(|(found, _)| found == path.as_bytes()).map(|(_, fixture)| fixture)
    };
    assert_eq!(fixture("/dev/null"), Some(Fixture::Translator(b"/hurd/null\0".into())));
    assert_eq!(fixture("/servers/socket/1"), Some(Fixture::Translator(b"/hurd/pflocal\0".into())));
    assert_eq!(
        [fixture("/tmp"), fixture("/run/shm")],
        [const { Some(Fixture::Directory(0o1777)) }; 2]
    );
    assert_eq!([fixture("/dev"), fixture("/dev/zero")], [None, None]);

    let edit = |command| run("debugfs", &["-w", "-R", command, image.to_str().unwrap()]);
    edit("set_inode_field /dev/null translator 99");
    assert_eq!(fixture("/dev/null"), None);
    edit("set_inode_field /dev/null translator 0");
    edit("ea_set /dev/null user.other 1");
    assert!(fixture("/dev/null").is_some());
    edit("ea_set /dev/null gnu.translator /hurd/null");
    assert_eq!(fixture("/dev/null"), None);
}

#[test]
fn an_image_that_cannot_boot_is_refused_with_the_remedy() {
    let refuses = |image: &Path, why: &str| {
        let refusal = boot(image).unwrap_err().to_string();
        assert!(
            refusal.contains(why) && refusal.contains("; ") && !refusal.contains('\n'),
            "{refusal}"
        );
    };
    let tree = Tree::new();
    refuses(&tree.image("-t ext4"), "ext4");
    let image = tree.image(AS_THE_HURD_DOES);
    assert!(
        Image::open(&image).unwrap().boot(true).unwrap_err().to_string().contains("/hurd/term")
    );
    let file = fs::File::options().write(true).open(&image).unwrap();
    for (size, why) in [(2 << 20, "ends before"), (1000, "no ext2"), (3, "no ext2")] {
        file.set_len(size).unwrap();
        refuses(&image, why);
    }
    patch(&image, 510, &[0x55, 0xaa]);
    patch(&image, 450, &[0xee]);
    refuses(&image, "GPT");
    patch(&image, 257, b"ustar");
    refuses(&image, "tar -xf");

    for name in ["servers/startup", &LOADER[1..]] {
        fs::remove_file(tree.path(name)).unwrap();
        refuses(&tree.image(AS_THE_HURD_DOES), &format!("lacks /{name}"));
    }
    for (bytes, why) in [(&b"\x7fELF\x01\x01\x01"[..], "32-bit"), (b"#!/bin/sh", "not an x86-64")] {
        tree.put("hurd/ext2fs.static", bytes);
        refuses(&tree.image(AS_THE_HURD_DOES), why);
    }
    fs::remove_file(tree.path("hurd")).unwrap();
    symlink("hurd", tree.path("hurd")).unwrap();
    refuses(&tree.image(AS_THE_HURD_DOES), "not a Hurd");
}

#[test]
fn damage_to_any_field_is_survived() {
    let tree = Tree::new();
    let image = tree.image("-t ext2 -o hurd -b 4096 -N 64");
    let bytes = fs::read(&image).unwrap();
    let table = u32::from_le_bytes(bytes[4096 + 8..][..4].try_into().unwrap()) as usize * 4096;
    let root =
        u32::from_le_bytes(bytes[table + 128 + 40..][..4].try_into().unwrap()) as usize * 4096;
    let parts = [1024..1128, 4096..4108, table + 128..table + 256, root..root + 128];
    let mut refused = 0;
    for offset in parts.into_iter().flatten() {
        for value in [0, 0xff] {
            patch(&image, offset as u64, &[value]);
            refused += usize::from(boot(&image).is_err());
        }
        patch(&image, offset as u64, &bytes[offset..=offset]);
    }
    assert!(refused > 20 && boot(&image).is_ok());
}

#[test]
fn a_guests_path_is_read_from_its_share_or_the_image() {
    let tree = Tree::new();
    tree.put("usr/share/msgids/hurd.msgids", b"ids");
    tree.put("usr/share/msgids/README", b"not ids");
    let image = tree.image(AS_THE_HURD_DOES);
    tree.put("work/program", b"shared");
    symlink("../usr/share/msgids/README", tree.path("work/out")).unwrap();
    let share = Share { host: tree.path("work"), guest: "/mnt".into(), read_only: true };
    let files = Files::open(&image, &[share]).unwrap();
    assert_eq!(files.message_ids(), [b"ids"]);
    assert_eq!(files.read("/mnt/program".as_ref()).unwrap(), b"shared");
    assert_eq!(files.read("/hurd/ext2fs.static".as_ref()).unwrap(), program(None));
    assert_eq!(
        ["/mnt/out", "/mnt", "/usr"].map(|path| files.read(path.as_ref())),
        [None, None, None]
    );
}
