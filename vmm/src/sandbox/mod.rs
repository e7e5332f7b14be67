//! Confines a whole process to what a running VM needs.
//!
//! Afterwards the process can use the descriptors that it has, accept on its listeners, make
//! threads, and act on its [`OwnFile`]s. It cannot open or remove another file, make a socket or a
//! process, run a program, map executable memory or signal another process. A forbidden call
//! raises `SIGSYS`.
//!
//! A [`Share`] needs calls that take any path. The file service keeps them inside it, and where the
//! kernel has Landlock so does that.

mod filter;
mod own_file;
mod shares;
#[cfg(test)]
mod tests;

pub use self::own_file::OwnFile;
pub use self::shares::Share;
use crate::error::{Error, Result};

/// What a machine has beyond its memory and its first processor.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    pub(crate) disks: bool,
    /// A second processor, yet to be made.
    pub(crate) helper: bool,
}

/// Confines every thread of this process, and those to come, for good. Landlock binds only the
/// caller and the threads that it goes on to make.
pub(crate) fn close(needs: Needs, shares: &[Share]) -> Result<()> {
    let failed = |error: &dyn std::fmt::Display| {
        Error::failed(format!("cannot set up the sandbox: {error}"))
    };
    let own = own_file::pin().map_err(|error| failed(&error))?;
    if !shares.is_empty() {
        shares::restrict_to(shares, own).map_err(|error| failed(&error))?;
    }
    for program in filter::programs(needs, shares, own).map_err(|error| failed(&error))? {
        seccompiler::apply_filter_all_threads(&program).map_err(|error| failed(&error))?;
    }
    Ok(())
}
