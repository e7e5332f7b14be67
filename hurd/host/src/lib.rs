//! The host's side of `machvm hurd`. It serves only the command, and may change with any release.
//!
//! An [`Image`] says what to boot. The [`Service`] hands the first task its job and lets it reach
//! the [`Share`]s, and nothing else. [`Output`] takes the guest's streams apart. [`Files`] reads
//! what the guest calls a path, for symbols.

#![forbid(unsafe_code)]

mod files;
mod image;
mod output;
mod service;
mod share;

pub use files::Files;
pub use image::{Boot, Image, Refusal};
pub use machvm_hurd_wire as wire;
pub use output::{Console, Output};
pub use service::{Progress, Service};
pub use share::Share;
