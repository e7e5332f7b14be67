//! Lists the kit's files, and builds `machvm-math` into the object file that goes with them.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets this"));
    let mut list = String::new();
    for directory in ["include", "interfaces", "lib"] {
        println!("cargo::rerun-if-changed={directory}");
        list_files(Path::new(directory), &mut list);
    }
    fs::write(out.join("written.rs"), format!("&[{list}]")).expect("cannot write the list");

    println!("cargo::rerun-if-changed=../math");
    // Checking, linting and building have an `out` each, four levels under one target directory.
    let shared = out.ancestors().nth(4).filter(|target| target.join("CACHEDIR.TAG").exists());
    let directory = shared.unwrap_or(&out).join("guest/math");
    let object = directory.join("math.o");
    let status = Command::new(env::var_os("CARGO").expect("Cargo sets this"))
        .args("rustc --locked --package machvm-math --profile guest --lib".split(' '))
        .args(["--crate-type=staticlib", "--target=x86_64-unknown-linux-gnu", "--target-dir"])
        .arg(&directory)
        .args(["--", &format!("--emit=obj={}", object.display())])
        .env("CARGO_BUILD_BUILD_DIR", &directory)
        .env("CARGO_ENCODED_RUSTFLAGS", "-Crelocation-model=static")
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .status();
    assert!(status.expect("cannot run Cargo").success(), "building machvm-math failed");
    fs::copy(object, out.join("math.o")).expect("cannot copy machvm-math's object file");
}

fn list_files(directory: &Path, list: &mut String) {
    let entries = fs::read_dir(directory).expect("cannot list the kit");
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    for path in paths {
        if path.is_dir() {
            list_files(&path, list);
        } else if path.extension().is_some_and(|it| it == "h" || it == "c" || it == "defs") {
            let file = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?})");
            _ = writeln!(list, "({path:?}, include_str!({file})),");
        }
    }
}
