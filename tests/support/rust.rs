//! Guest programs in Rust. They are built as a user's would be: in a crate outside the workspace,
//! which has the runtime as a dependency and the documented `.cargo/config.toml`.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use super::programs::{cache, files, hash_of, refresh, succeed};
use super::root;

const SOURCES: [&str; 4] = ["abi/src", "tests/rust", "userland/runtime", "userland/servers"];

/// The path of `cases`, which is `tests/rust`, or of one of the runtime's examples.
pub(crate) fn program(name: &str) -> String {
    prepare();
    let path = directory().join("target/x86_64-unknown-linux-gnu/debug").join(name);
    path.into_os_string().into_string().unwrap()
}

/// Cargo, in that crate, with nothing from the Cargo that runs the tests.
pub(crate) fn cargo(subcommand: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(directory()).args([subcommand, "--offline", "--quiet"]);
    cargo.env("CARGO_TARGET_DIR", "target").env("CARGO_BUILD_BUILD_DIR", "target");
    cargo.env_remove("RUSTFLAGS").env_remove("CARGO_ENCODED_RUSTFLAGS");
    cargo
}

pub(crate) fn prepare() {
    static BUILT: OnceLock<()> = OnceLock::new();
    BUILT.get_or_init(|| {
        let sources = SOURCES.iter().flat_map(|directory| files(&root().join(directory)));
        refresh(&cache().join("rust-built"), hash_of(sources, manifest()), |marker| {
            fs::create_dir_all(directory().join(".cargo")).unwrap();
            fs::write(directory().join("Cargo.toml"), manifest()).unwrap();
            for (from, file) in [(".", "Cargo.lock"), ("userland/runtime", ".cargo/config.toml")] {
                fs::copy(root().join(from).join(file), directory().join(file)).unwrap();
            }
            succeed(&mut cargo("build"));
            succeed(cargo("test").args(["--no-run", "--bin", "tested"]));
            fs::write(marker, "").unwrap();
        });
    });
}

fn directory() -> PathBuf {
    cache().join("rust")
}

fn manifest() -> String {
    let (runtime, servers) = (root().join("userland/runtime"), root().join("userland/servers"));
    let mut text = format!(
        "workspace = {{}}
        package = {{ name = \"outside\", edition = \"2024\" }}
        profile.dev = {{ debug = \"line-tables-only\", package.\"*\".debug = false }}
        dependencies.machvm-rt.path = {runtime:?}
        dependencies.machvm-servers.path = {servers:?}
        [[bin]]
        name = \"cases\"
        path = {:?}
        [[bin]]
        name = \"tested\"
        harness = false
        path = {:?}\n",
        root().join("tests/rust/src/main.rs"),
        root().join("tests/rust/tested.rs"),
    );
    for example in files(&runtime.join("examples")) {
        let name = example.file_stem().unwrap();
        writeln!(text, "[[bin]]\nname = {name:?}\npath = {example:?}").unwrap();
    }
    text
}
