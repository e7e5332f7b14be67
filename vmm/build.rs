//! Builds the programs that the library embeds, with a Cargo of their own.
//!
//! They cannot be ordinary dependencies: they need another profile, other flags, and a `serde`
//! without `std`. They are always optimised, but only a release build pays for link-time
//! optimisation. Checking, linting, testing and building share one copy, in `guest` under the
//! target directory.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// Guest programs use no operating system, so the host's target serves and none need be installed.
const TARGET: &str = "x86_64-unknown-linux-gnu";
const FLAGS: [&str; 3] =
    ["-Crelocation-model=static", "-Clink-arg=-nostartfiles", "-Clink-arg=-static"];

const PACKAGES: [&str; 4] = ["machvm-kernel", "machvm-servers", "machvm-demo", "machvm-hurd-init"];
/// The binaries of those packages.
const PROGRAMS: [&str; 5] =
    ["machvm-kernel", "machvm-bare-kernel", "machvm-servers", "machvm-demo", "machvm-hurd-init"];

/// What they are made from.
const SOURCES: [&str; 12] = [
    "Cargo.toml",
    "Cargo.lock",
    "abi",
    "guest-kernel/mach/Cargo.toml",
    "guest-kernel/mach/src",
    "guest-kernel/x86",
    "hurd/wire",
    "userland/demo",
    "userland/hurd",
    "userland/runtime/Cargo.toml",
    "userland/runtime/src",
    "userland/servers",
];

fn main() {
    let variable = |name| PathBuf::from(env::var_os(name).expect("Cargo sets this"));
    let (package, out) = (variable("CARGO_MANIFEST_DIR"), variable("OUT_DIR"));
    let root = package.parent().expect("the package is in a workspace");
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", root.join(source).display());
    }

    let directory = target_directory(&out);
    let profile = if variable("PROFILE") == Path::new("release") { "guest" } else { "guest-quick" };
    let mut cargo = Command::new(variable("CARGO"));
    cargo.current_dir(root).args(["build", "--locked", "--profile", profile, "--target", TARGET]);
    cargo.args(["--features", "machvm-kernel/freestanding", "--target-dir"]).arg(&directory);
    cargo.args(PACKAGES.into_iter().flat_map(|package| ["--package", package]));
    // These meant the outer build: its linter, a directory that it holds locked, and its flags.
    for name in ["RUSTC_WORKSPACE_WRAPPER", "CLIPPY_ARGS"] {
        cargo.env_remove(name);
    }
    cargo.env("CARGO_BUILD_BUILD_DIR", &directory);
    cargo.env("CARGO_ENCODED_RUSTFLAGS", FLAGS.join("\x1f"));
    let status = cargo.status().expect("cannot run Cargo");
    assert!(status.success(), "building the guest's programs failed");

    for program in PROGRAMS {
        let built = directory.join(TARGET).join(profile).join(program);
        fs::copy(built, out.join(program)).expect("cannot copy a guest program");
    }
}

/// `out` is `TARGET/PROFILE/build/PACKAGE/out`, unless a later Cargo lays it out otherwise.
fn target_directory(out: &Path) -> PathBuf {
    let build = out.ancestors().nth(2).filter(|directory| directory.ends_with("build"));
    build.and_then(|build| build.ancestors().nth(2)).unwrap_or(out).join("guest")
}
