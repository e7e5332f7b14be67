//! The ELF files that the build script makes from this workspace.

/// The guest kernel, without symbols.
pub const KERNEL: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/machvm-kernel"));
/// The name server, the environment manager and the service server, as one program.
pub const SERVERS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/machvm-servers"));
/// The program of `machvm demo`.
pub const DEMO: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/machvm-demo"));
/// The first task of `machvm hurd`.
pub const HURD: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/machvm-hurd-init"));
/// The kernel's machine without the personality, for benchmarks and tests.
pub const BARE_KERNEL: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/machvm-bare-kernel"));
