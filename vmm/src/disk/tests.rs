use std::fs;

use tempfile::NamedTempFile;

use super::DiskMode::{Discard, ReadOnly, ReadWrite};
use super::*;

fn image(contents: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, contents).unwrap();
    file
}

fn refusal(path: impl AsRef<Path>, mode: DiskMode) -> String {
    Disk::open(path, mode).unwrap_err().to_string()
}

#[test]
fn writes_of_any_shape_are_read_back_and_reach_only_a_writable_file() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut bytes = |length: usize| (0..length).map(|_| random.u8(..)).collect::<Vec<_>>();
    let original = bytes(70 * 4096 + 700);
    let mut random = fastrand::Rng::with_seed(2);
    for mode in [ReadWrite, Discard] {
        let (file, mut model) = (image(&original), original.clone());
        let mut disk = Disk::open(&file, mode).unwrap();
        for round in 0..60 {
            let grain = [1, 512, 4096][round % 3];
            let start = if round == 9 { model.len() - 9 } else { random.usize(..model.len()) };
            let start = start / grain * grain;
            let end = model.len().min(start + random.usize(..9000).next_multiple_of(grain));
            model[start..end].copy_from_slice(&bytes(end - start));
            disk.write(start as u64, &model[start..end]).unwrap();

            let start = random.usize(..=start);
            let mut read = vec![0; random.usize(end..=model.len()) - start];
            disk.read(start as u64, &mut read).unwrap();
            assert!(model[start..].starts_with(&read), "{mode:?}, round {round}");
        }
        disk.close().unwrap();
        assert!(fs::read(&file).unwrap() == if mode == Discard { &original[..] } else { &model });
    }
}

#[test]
fn readers_share_a_file_and_a_writer_has_it_alone() {
    let file = image(&[0; 512]);
    let readers = [ReadOnly, Discard].map(|mode| Disk::open(&file, mode).unwrap());
    assert!(refusal(&file, ReadWrite).contains("is in use; stop the VM"));
    readers.into_iter().try_for_each(Disk::close).unwrap();
    let _writer = Disk::open(&file, ReadWrite).unwrap();
    for mode in [ReadWrite, ReadOnly, Discard] {
        assert!(refusal(&file, mode).contains("is in use"), "{mode:?}");
    }
}

#[test]
fn what_is_no_raw_image_is_refused_with_the_remedy() {
    let starting = |magic: &[u8]| [magic, &[0; 512]].concat();
    for (contents, remedy) in [
        (Vec::new(), "truncate -s"),
        (vec![0; 511], "less than one sector"),
        (starting(b"QFI\xfb\0\0\0\x03"), "qemu-img convert"),
        (starting(b"\x1f\x8b\x08"), "gunzip"),
        (b"\x1f\x8b\x08\0 a small one".to_vec(), "gunzip"),
        (starting(b"\xfd7zXZ\0"), "unxz"),
        (starting(b"BZh91AY&SY"), "bunzip2"),
    ] {
        let text = refusal(image(&contents), ReadOnly);
        assert!(text.contains(remedy), "{text}");
    }
    let directory = tempfile::tempdir().unwrap();
    let pipe = directory.path().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, rustix::fs::Mode::RWXU).unwrap();
    for mode in [ReadWrite, Discard] {
        assert!(refusal(directory.path().join("absent"), mode).contains("does not exist"));
        for path in [directory.path(), &pipe, Path::new("/dev/zero")] {
            assert!(refusal(path, mode).contains("is not a file"), "{path:?}");
        }
    }
}

#[test]
fn a_ramdisk_may_be_compressed() {
    let disk = Disk::ramdisk(Path::new("initrd"), image(b"\x1f\x8b\x08").into_file()).unwrap();
    assert_eq!(disk.planned(), boot::Disk { size: 3, read_only: false, ramdisk: true });
}

#[test]
fn a_failed_sync_is_never_followed_by_a_successful_one() {
    let file = image(&[0; 512]);
    let mut disk = Disk::open(&file, ReadWrite).unwrap();
    // This device cannot be synced.
    let real = std::mem::replace(&mut disk.file, File::create("/dev/null").unwrap());
    disk.write(0, b"lost").unwrap();
    disk.flush().unwrap_err();
    disk.file = real;
    disk.write(4, b"kept").unwrap();
    assert!(disk.close().unwrap_err().to_string().contains("an earlier sync failed"));
}

#[test]
fn a_full_host_is_named_as_the_cause() {
    let file = image(&[0; 512]);
    let mut disk = Disk::open(&file, ReadWrite).unwrap();
    disk.file = File::create("/dev/full").unwrap();
    let error = disk.write(0, b"more").unwrap_err();
    assert!(disk.complaint("write", &error).contains("the host's disk is full"));
}
