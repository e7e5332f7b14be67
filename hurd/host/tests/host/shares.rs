//! `--share`.

use std::fs;
use std::path::Path;

use machvm_hurd::Share;

fn share(host: impl AsRef<Path>, guest: impl AsRef<Path>, read_only: bool) -> Share {
    Share { host: host.as_ref().into(), guest: guest.as_ref().into(), read_only }
}

#[test]
fn a_share_is_a_directory_a_place_and_a_mode() {
    let temporary = tempfile::tempdir().unwrap();
    let base = temporary.path().canonicalize().unwrap();
    let (real, link) = (base.join("a:b c"), base.join("link"));
    fs::create_dir(&real).unwrap();
    fs::write(base.join("file"), "").unwrap();
    std::os::unix::fs::symlink(&real, &link).unwrap();
    let parse = |text: &str| Share::parse(format!("{}/{text}", base.display()).as_ref());
    assert_eq!(parse("a:b c/"), Ok(share(&real, &real, false)));
    assert_eq!(parse("a:b c:ro"), Ok(share(&real, &real, true)));
    assert_eq!(parse("a:b c:/mnt//./x/:ro"), Ok(share(&real, "/mnt/x", true)));
    assert_eq!(parse("link"), Ok(share(&real, &link, false)));
    assert_eq!(parse("link/../link"), Ok(share(&real, &real, false)));
    let refusals = [
        ("none", "no such"),
        ("file", "not a directory"),
        ("link:mnt", "starts with /"),
        ("link:/", "below /"),
        ("link:/a/..", "below /"),
    ];
    for (text, why) in refusals {
        assert!(parse(text).unwrap_err().contains(why), "{text}");
    }
}

#[test]
fn shares_are_mounted_outermost_first_and_only_if_they_add_something() {
    let arranged = Share::arrange(vec![
        share("/src/build", "/src/build", false),
        share("/src", "/src", false),
        share("/src/build/bin", "/src/build/bin", false),
        share("/data", "/src/build/data", false),
        share("/src", "/src", true),
    ]);
    let expected = [
        share("/src", "/src", true),
        share("/src/build", "/src/build", false),
        share("/data", "/src/build/data", false),
    ];
    assert_eq!(arranged, expected);
    assert_eq!(Share::find(&arranged, "/src/build/bin/x".as_ref()), Some((1, "bin/x".as_ref())));
    assert_eq!(Share::find(&arranged, "/srcs".as_ref()), None);
}
