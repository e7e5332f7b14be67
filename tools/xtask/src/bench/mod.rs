//! `cargo xtask bench`: tables of medians and ratios, all from one run on `/dev/kvm`.
//!
//! [`rows`] says what is compared with what, and [`measure`] takes one sample of a figure. Samples
//! of different figures alternate, so that a slow spell of the machine falls on both sides of a ratio.

mod console;
mod guests;
mod hurd;
mod measure;
mod rows;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use self::guests::Guests;
use self::measure::Bench;
use self::rows::Figure;
use crate::workspace::Workspace;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Measure only the rows or tables whose name contains one of these, such as `rpc` or `hurd`
    #[arg(value_name = "FILTER")]
    filters: Vec<String>,
    /// Also run the same programs on this x86-64 GNU Mach kernel, under QEMU
    #[arg(long, value_name = "FILE")]
    gnumach: Option<PathBuf>,
    /// Also boot this Hurd: a bare ext2 image with the programs `workloads` and `scale`
    #[arg(long, value_name = "IMAGE")]
    hurd: Option<PathBuf>,
    /// How often a figure is measured; short ones get several samples a round, and long ones one in all
    #[arg(long, value_name = "N", default_value = "3")]
    rounds: NonZeroU32,
    /// The Cargo profile that machvm and the floors are built with
    #[arg(long, value_name = "NAME", default_value = "release")]
    profile: String,
}

pub(crate) fn run(workspace: &Workspace, arguments: &Arguments) -> Result<ExitCode> {
    let mut tables = rows::matching(&arguments.filters);
    for table in &mut tables {
        table.rows.retain(|row| arguments.hurd.is_some() || !row.figure.needs_hurd());
    }
    tables.retain(|table| !table.rows.is_empty());
    ensure!(
        !tables.is_empty(),
        "no row matches. docs/performance.md has them; the Hurd's need --hurd"
    );
    let figures: BTreeSet<_> = (tables.iter().flat_map(|table| &table.rows))
        .flat_map(|row| [Some(row.figure), row.against])
        .flatten()
        .filter(|figure| arguments.gnumach.is_some() || !figure.needs_gnumach())
        .collect();
    kvm_ioctls::Kvm::new().context("the benchmarks need /dev/kvm")?;
    let guests = Guests::new(workspace, arguments)?;

    let mut samples = BTreeMap::<Figure, Vec<f64>>::new();
    for round in 1..=arguments.rounds.get() {
        eprintln!("xtask: round {round} of {}", arguments.rounds);
        let mut bench = Bench::new(&guests, &figures);
        for turn in 0..figures.iter().map(|figure| figure.samples(round)).max().unwrap_or(0) {
            for &figure in figures.iter().filter(|figure| turn < figure.samples(round)) {
                let sample =
                    bench.sample(figure).with_context(|| format!("measuring {figure:?}"))?;
                samples.entry(figure).or_default().push(sample);
            }
        }
    }
    let medians = samples.into_iter().map(|(figure, samples)| (figure, median(samples))).collect();
    let tables: Vec<_> = tables.iter().map(|table| table::render(table, &medians)).collect();
    print!("{}", tables.join("\n"));
    Ok(ExitCode::SUCCESS)
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() - 1) / 2].midpoint(samples[samples.len() / 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(median(vec![900.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![900.0, 1.0, 2.0, 4.0]), 3.0);
    }
}
