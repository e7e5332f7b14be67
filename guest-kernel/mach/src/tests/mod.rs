//! The personality as a whole, on a machine of plain memory.
//!
//! `MACHVM_SEED` and `MACHVM_STEPS` choose the random tests' first seed and their length.

mod audit;
mod disks;
mod host;
mod memory_model;
mod pager;
mod paging;
mod random_calls;
mod random_values;
mod regressions;
mod scale;
mod world;

pub(crate) use audit::Census;
pub(crate) use host::Host;

/// The seeds of a random test's episodes, each of which has `length` steps.
fn episodes(length: u64, default_steps: u64) -> impl Iterator<Item = Episode> {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().expect(name));
    let first = setting("MACHVM_SEED", 1);
    (first..first + setting("MACHVM_STEPS", default_steps).div_ceil(length)).map(Episode)
}

/// Says how to repeat an episode that fails.
struct Episode(u64);

impl Drop for Episode {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("repeat this with MACHVM_SEED={} MACHVM_STEPS=1", self.0);
        }
    }
}
