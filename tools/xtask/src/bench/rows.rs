//! The tables, whose rows are a figure and what it is set against.

use Figure::*;
use Kernel::{GnuMach, Machvm};

/// The lines of tests/conformance/bench.c, in its order. [`Figure::Operation`] indexes this.
pub(super) const OPERATIONS: [&str; 8] = [
    "null trap",
    "rpc between tasks",
    "mach_ports_register",
    "mach_ports_lookup and free",
    "task_create and terminate",
    "start a child and hear from it",
    "allocate, touch and free 1 MiB",
    "10,000 multiplications",
];
pub(super) const RPC: usize = 1;
pub(super) const SWITCHED: usize = 3;

/// The lines of tests/bench/hurd/workloads.c.
const WORKLOADS: [&str; 11] = [
    "fork and exit",
    "fork and exec",
    "pipe round trip",
    "stat",
    "create and remove a file",
    "write and sync 8 MiB",
    "read 8 MiB",
    "map and touch 8 MiB",
    "create and join a thread",
    "raise a signal",
    "sort 100,000 numbers",
];

/// What tests/bench/hurd/scale.c makes, and the smaller of its two counts.
const HURD_OBJECTS: [(&str, u32); 4] =
    [("files", 100), ("mappings", 1000), ("processes", 20), ("cached pages", 500)];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kernel {
    Machvm,
    GnuMach,
}

/// Something to measure. A round takes them in this order, which keeps a floor near its users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Figure {
    EmptyVm,
    Launch(Kernel),
    /// With this much `--memory`.
    LaunchWith(&'static str),
    Resident(Kernel),
    IdleWakeUps,
    IdleProcessor,
    /// What a second of its clock takes on the host's.
    GnuMachSecond,
    BareSwitch,
    /// One of the first [`SWITCHED`] operations, with `--no-polling`.
    Switched(usize),
    Operation(usize, Kernel),
    HostArithmetic,
    /// The last operation, without the trap that reads the clock after each hundred rounds.
    TaskArithmetic,
    TracedRpc,
    TaskTime(u32),
    TaskBytes(u32),
    NameTime(u32),
    Ps(u32),
    HurdTrue,
    HurdBoot(Kernel),
    HurdResident,
    HurdIdle,
    Workload(&'static str, Kernel),
    /// The time for one of this many.
    HurdScale(&'static str, u32),
}

#[derive(Clone, Copy)]
pub(super) enum Unit {
    Nanoseconds,
    Bytes,
    Count,
}

pub(super) struct Row {
    pub(super) name: String,
    pub(super) figure: Figure,
    pub(super) against: Option<Figure>,
}

pub(super) struct Table {
    pub(super) title: &'static str,
    pub(super) rows: Vec<Row>,
    /// Whether it ends with the geometric mean of its ratios.
    pub(super) mean: bool,
}

fn ratio(name: &str, figure: Figure, against: Figure) -> Row {
    Row { name: name.into(), figure, against: Some(against) }
}

fn alone(name: &str, figure: Figure) -> Row {
    Row { name: name.into(), figure, against: None }
}

/// The cost of one among ten times as many, against that of one among `count`.
fn tenfold(objects: &str, count: u32, figure: impl Fn(u32) -> Figure) -> Row {
    let name = format!("one of {} {objects}", with_commas(10 * count));
    ratio(&name, figure(10 * count), figure(count))
}

fn all() -> Vec<Table> {
    let table = |title, rows| Table { title, rows, mean: false };
    let floor = |index: usize, floor| ratio(OPERATIONS[index], Operation(index, Machvm), floor);
    let workloads =
        WORKLOADS.map(|name| ratio(name, Workload(name, Machvm), Workload(name, GnuMach)));
    let hurd_scale =
        HURD_OBJECTS.map(|(name, count)| tenfold(name, count, |count| HurdScale(name, count)));
    let launch = vec![
        ratio("launch", Launch(Machvm), EmptyVm),
        ratio("launch", Launch(Machvm), Launch(GnuMach)),
        ratio("launch with 8 GiB", LaunchWith("8G"), LaunchWith("64M")),
        ratio("peak resident memory", Resident(Machvm), Resident(GnuMach)),
        alone("idle wake-ups in a second", IdleWakeUps),
        alone("idle processor time in a second", IdleProcessor),
        alone("a second of GNU Mach's clock", GnuMachSecond),
    ];
    let calls = (0..OPERATIONS.len()).map(|index| floor(index, Operation(index, GnuMach)));
    let switched = (0..SWITCHED).map(|index| {
        ratio(&format!("{}, --no-polling", OPERATIONS[index]), Switched(index), BareSwitch)
    });
    let floors = [
        floor(7, HostArithmetic),
        ratio("multiplications with no trap", TaskArithmetic, HostArithmetic),
        ratio("traced round trip", TracedRpc, Operation(RPC, Machvm)),
    ];
    let hurd = vec![
        ratio("boot to a shell", HurdBoot(Machvm), HurdBoot(GnuMach)),
        ratio("machvm hurd true", HurdTrue, HurdBoot(GnuMach)),
        alone("its peak resident memory", HurdResident),
        alone("an idle Hurd's processor time in a second", HurdIdle),
    ];
    let scale = [
        tenfold("tasks", 10_000, TaskTime),
        alone("memory of an empty task", TaskBytes(100_000)),
        tenfold("names", 10_000, NameTime),
        ratio("ps --json of 100,000 tasks", Ps(100_000), Ps(10_000)),
    ];
    vec![
        table("Launch and rest", launch),
        table("Mach calls", calls.collect()),
        table("Overhead", switched.chain(floors).collect()),
        table("Starting the Hurd", hurd),
        Table { title: "Work on the Hurd", rows: workloads.into(), mean: true },
        table("Scale", scale.into_iter().chain(hurd_scale).collect()),
    ]
}

/// The rows that have one of `filters` in their name or their table's, or with no filter, all.
pub(super) fn matching(filters: &[String]) -> Vec<Table> {
    let matches = |text: &str| {
        let text = text.to_lowercase();
        filters.is_empty() || filters.iter().any(|filter| text.contains(&filter.to_lowercase()))
    };
    let mut tables = all();
    for table in tables.iter_mut().filter(|table| !matches(table.title)) {
        table.rows.retain(|row| matches(&row.name));
        table.mean = false;
    }
    tables
}

fn with_commas(number: u32) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}

impl Figure {
    pub(super) fn needs_gnumach(self) -> bool {
        matches!(self, Launch(GnuMach) | Resident(GnuMach) | Operation(_, GnuMach))
            || matches!(self, GnuMachSecond | HurdBoot(GnuMach) | Workload(_, GnuMach))
    }

    pub(super) fn needs_hurd(self) -> bool {
        self >= HurdTrue
    }

    /// How many samples a round takes, counting rounds from 1. Most figures are themselves means
    /// over many operations, and those that take several seconds are in the first round only.
    pub(super) fn samples(self, round: u32) -> u32 {
        match self {
            EmptyVm | Launch(Machvm) | LaunchWith(_) => 25,
            TaskTime(_) | TaskBytes(_) | NameTime(_) | Ps(_) if round > 1 => 0,
            HurdIdle | HurdScale(..) if round > 1 => 0,
            Ps(_) | HurdTrue | HurdBoot(Machvm) => 5,
            _ => 1,
        }
    }

    pub(super) fn unit(self) -> Unit {
        match self {
            Resident(_) | TaskBytes(_) | HurdResident => Unit::Bytes,
            IdleWakeUps => Unit::Count,
            _ => Unit::Nanoseconds,
        }
    }

    /// What it is called when another figure is set against it.
    pub(super) fn label(self) -> String {
        match self {
            HurdBoot(GnuMach) => "GNU Mach, from ext2fs".into(),
            _ if self.needs_gnumach() => "GNU Mach".into(),
            EmptyVm => "empty VM".into(),
            BareSwitch => "bare switch".into(),
            HostArithmetic => "the host".into(),
            LaunchWith(memory) => format!("with {memory}"),
            TaskTime(count) | NameTime(count) | Ps(count) | HurdScale(_, count) => {
                format!("of {}", with_commas(count))
            }
            Operation(_, Machvm) => "untraced".into(),
            _ => "machvm".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_operations_and_workloads_are_those_of_the_programs_in_their_order() {
        let timed = |source: &'static str, call| -> Vec<_> {
            source.split(call).skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
        };
        assert_eq!(
            timed(include_str!("../../../../tests/conformance/bench.c"), "TIME(\""),
            OPERATIONS
        );
        assert_eq!(
            timed(include_str!("../../../../tests/bench/hurd/workloads.c"), "measure(\""),
            WORKLOADS
        );
    }

    #[test]
    fn the_hurds_objects_are_those_of_its_program() {
        let source = include_str!("../../../../tests/bench/hurd/scale.c");
        for (name, count) in HURD_OBJECTS {
            assert!(source.contains(&format!("compare(\"{name}\", {count}, ")), "{name}");
        }
    }

    #[test]
    fn a_filter_keeps_every_comparison_of_a_row_or_a_whole_table() {
        let against = |filter: &str| -> Vec<_> {
            let tables = matching(&[filter.into()]);
            tables.iter().flat_map(|table| &table.rows).filter_map(|row| row.against).collect()
        };
        assert_eq!(against("rpc"), [Operation(RPC, GnuMach), BareSwitch]);
        assert_eq!(against("work on").len(), WORKLOADS.len());
    }
}
