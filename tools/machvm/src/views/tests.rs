//! Every view on snapshots that no honest kernel would give, and on very large ones.

use machvm_abi::inspect::*;
use serde_json::Value;

use super::graph::{Graph, Selection, dot, svg};
use super::holders::Holders;
use super::rates::{Order, Rate, Rates};
use super::rights::Filter;
use super::{System, json, ports, regions, tasks};
use crate::text::Palette;

const HOSTILE: &[u8] = b"\x1b[2J\xc2\x9b\xe2\x80\xae\"\\<b>&amp;\xe6\x97\xa5\xff\n";
const HOSTILE_AS_TEXT: &str = r#"\x1b[2J\u{9b}\u{202e}"\\<b>&amp;日\xff\n"#;

fn task(id: u64, parent: Option<u64>, name: &[u8]) -> Task {
    Task {
        id: TaskId(id),
        parent: parent.map(TaskId),
        name: Bytes::from(name),
        image: None,
        dormant: false,
        suspend_count: 0,
        threads: Vec::new(),
        registered: [None; 4],
        registered_by: parent.map_or(Origin::Boot, |parent| Origin::Inherited(TaskId(parent))),
        special: Vec::new(),
        token: [0; 2],
        wired_ledger: LedgerId(1),
        paged_ledger: LedgerId(2),
        virtual_size: 0,
        resident_size: 0,
        cpu_time: 0,
        messages_sent: 0,
        messages_received: 0,
        name_count: 0,
        names: Vec::new(),
        regions: Vec::new(),
    }
}

fn snapshot(tasks: Vec<Task>) -> Snapshot {
    let (ports, ledgers, checked_in, awaited) = Default::default();
    Snapshot {
        uptime: 0,
        memory: 0,
        free_memory: 0,
        first_task: None,
        tasks,
        ports,
        ledgers,
        checked_in,
        awaited,
    }
}

fn link(port: u64, task: u64) -> PortLink {
    PortLink { port: PortId(port), receiver: Receiver::Task { task: TaskId(task), name: 1 } }
}

fn shared_region(start: u64, size: u64) -> Region {
    Region {
        start,
        size,
        protection: -1,
        maximum_protection: -1,
        inheritance: -1,
        wired: true,
        shared: Some((1, size)),
        resident_pages: size,
        copy_on_write_pages: size,
        paged: None,
    }
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> std::io::Result<()>) -> String {
    let mut out = Vec::new();
    write(&mut out).unwrap();
    String::from_utf8(out).unwrap()
}

struct Views {
    tables: Vec<String>,
    json: Vec<String>,
    dot: String,
    svg: String,
}

/// Renders everything, and checks what must hold of any snapshot.
fn views(snapshot: &Snapshot) -> Views {
    let (system, plain) = (&System::new(snapshot, None), Palette::Plain);
    let (all, filter) = (&Vec::from_iter(&snapshot.tasks), &Filter::default());
    let options = tasks::Options { long: true, registers: true };
    let graph = &Graph::new(system, all, Selection::All);
    let folded = &Graph::new(system, all, Selection::All).folded(system);
    let mut rates = Rates::default();
    rates.advance(snapshot);
    let mut views = Views {
        tables: vec![
            written(|out| tasks::write(out, plain, system, all, options)),
            written(|out| tasks::write_slots(out, plain, system, all)),
            written(|out| ports::write(out, plain, system, all, filter)),
            written(|out| regions::write(out, plain, system, all)),
            written(|out| rates.table(system, &graph.tasks).write(out, plain, "")),
        ],
        json: vec![
            written(|out| json::write_tasks(out, system, all, options)),
            written(|out| json::write_ports(out, system, all, filter)),
            written(|out| json::write_regions(out, system, all)),
            written(|out| json::write_graph(out, system, graph)),
            written(|out| json::write_rates(out, system, &rates, Order::Tree)),
        ],
        dot: written(|out| dot::write(out, system, folded)),
        svg: written(|out| svg::write(out, system, folded)),
    };
    if let Some(holders) = Holders::find(snapshot, PortId(1)) {
        views.tables.push(written(|out| holders.write(out, plain, system)));
        views.json.push(written(|out| json::write_holders(out, system, &holders)));
    }
    for text in views.all() {
        let unsafe_to_print = |it: char| (it.is_control() && it != '\n') || it == '\u{202e}';
        assert!(!text.contains(unsafe_to_print), "{text:?}");
    }
    views
}

impl Views {
    fn all(&self) -> impl Iterator<Item = &String> {
        self.tables.iter().chain(&self.json).chain([&self.dot, &self.svg])
    }

    /// The names in `ps --slots`, with what leads up to them.
    fn tree(&self) -> Vec<&str> {
        let column = self.tables[1].find("TASK").unwrap();
        let rows = self.tables[1].lines().skip(1);
        rows.map(|row| row[column..].split_once(" -").unwrap().0.trim_end()).collect()
    }
}

#[test]
fn a_hostile_name_stays_text_in_every_format() {
    let mut parent = task(1, None, HOSTILE);
    parent.registered[0] = Some(link(1, 1));
    let views = views(&snapshot(vec![parent, task(2, Some(1), b"child")]));

    for table in &views.tables {
        assert!(table.contains(HOSTILE_AS_TEXT), "{table}");
    }
    for json in &views.json[..5] {
        let task = &serde_json::from_str::<Value>(json).unwrap()["tasks"][0];
        assert_eq!(task["name"], *String::from_utf8_lossy(HOSTILE));
        assert_eq!(task["name_bytes"], Value::from(HOSTILE));
    }
    let picture = roxmltree::Document::parse(&views.svg).unwrap();
    assert!(picture.descendants().any(|node| node.text() == Some(HOSTILE_AS_TEXT)));
    let label = r#"label="\\x1b[2J\\u{9b}\\u{202e}\"\\\\<b>&amp;amp;日\\xff\\n\ntask 1, empty""#;
    assert!(views.dot.contains(label), "{}", views.dot);
}

#[test]
fn the_tree_draws_siblings_and_makes_roots_of_orphans() {
    let family = [(1, None), (2, Some(1)), (3, Some(1)), (4, Some(2)), (6, Some(5)), (7, Some(3))];
    let tasks = family.map(|(id, parent)| task(id, parent, format!("t{id}").as_bytes()));
    let views = views(&snapshot(tasks.into()));
    assert_eq!(views.tree(), ["t1", "├─ t2", "│  └─ t4", "└─ t3", "   └─ t7", "t6"]);
    assert!(views.tables[0].contains(" 6  5 (gone)  t6"), "{}", views.tables[0]);
}

#[test]
fn tasks_in_a_cycle_or_with_one_id_each_appear_once() {
    let family = [(1, 2, "a"), (2, 1, "b"), (3, 3, "c"), (4, 9, "d"), (4, 4, "d")];
    let tasks = family.map(|(id, parent, name)| task(id, Some(parent), name.as_bytes()));
    assert_eq!(views(&snapshot(tasks.into())).tree(), ["d", "a", "└─ b", "c", "d"]);
}

#[test]
fn a_system_without_tasks_has_views() {
    let views = views(&snapshot(Vec::new()));
    assert_eq!(views.tables[0], "0 tasks, 0 threads, 0B of 0B in use\n");
    roxmltree::Document::parse(&views.svg).unwrap();
}

#[test]
fn dangling_ids_and_huge_numbers_are_shown_as_they_are() {
    let (most, nowhere) = (u64::MAX, link(1, u64::MAX - 1));
    let right = Right { kind: RightKind::Send, port: nowhere };
    let memory = Item::Memory { kind: 0, bits: u16::MAX, count: u32::MAX, data: Bytes::new() };
    let message = Message {
        id: i32::MIN,
        size: most,
        sender: Some(TaskId(77)),
        destination: right,
        reply: Some(right),
        items: vec![memory, Item::Rights(vec![None, Some(right)])],
    };
    let handler = Special::Exception { mask: u32::MAX, behavior: -1, flavor: -1 };
    let mut task = task(most, Some(0), b"");
    (task.cpu_time, task.messages_sent, task.resident_size) = (most, most, most);
    task.registered = [Some(nowhere); 4];
    task.special = vec![(handler, nowhere)];
    task.regions = vec![shared_region(most, most)];
    task.names = vec![Entry {
        name: 1,
        types: u32::MAX,
        references: u32::MAX,
        port: Some(link(2, most)),
        dead_name_request: Some(nowhere),
        members: vec![u32::MAX],
    }];
    let mut snapshot = snapshot(vec![task]);
    snapshot.free_memory = most;
    snapshot.ports = vec![Port {
        id: PortId(2),
        receiver: link(2, most).receiver,
        send_rights: most,
        send_once_rights: most,
        make_send_count: u32::MAX,
        sequence: u32::MAX,
        queue_limit: 0,
        queue: vec![message.clone()],
        blocked: vec![(ThreadId(most), message)],
        set: Some(0),
        protected_payload: Some(most),
        no_senders_request: Some(nowhere),
        port_destroyed_request: Some(nowhere),
    }];

    let views = views(&snapshot);
    assert!(views.tables[2].contains("queued: message -2147483648 from task 77 (gone)"));
    assert!(views.tables[3].contains("0xffffffffffffffff  0x1fffffffffffffffe"));
    assert!(views.tables[5].starts_with("14 rights to port 1 of task 18446744073709551614 (gone)"));
    for json in &views.json {
        assert_eq!(serde_json::from_str::<Value>(json).unwrap()["schema"], 1);
    }
}

#[test]
fn ten_thousand_generations_take_narrow_lines_and_linear_space() {
    let generation = |id: u64| {
        let mut task = task(id, id.checked_sub(1).filter(|&parent| parent > 0), b"heir");
        task.registered = [Some(link(1, 1)), Some(link(id + 1, id)), None, None];
        task.regions = vec![shared_region(0, 4096)];
        task
    };
    let views = views(&snapshot((1..=10_000).map(generation).collect()));
    assert!(views.tree()[9999].trim_start().starts_with("[9999] heir"));
    for text in views.all() {
        assert!(text.len() < 10_000 * 1200, "{} bytes: {text:.200}", text.len());
    }
    assert!(views.tables[1].lines().all(|line| line.chars().count() < 160));
    let width = views.svg.split('"').nth(3).unwrap();
    assert!(width.parse::<u32>().unwrap() < 1500, "{width}");
}

#[test]
fn like_siblings_are_drawn_once_and_an_odd_one_stays() {
    let client = |id: u64| {
        let mut task = task(id, Some(1), format!("client-{id}").as_bytes());
        task.registered = [Some(link(1, 1)), None, None, None];
        task.special = vec![(Special::Bootstrap, link(1000 + id, 1))];
        task.suspend_count = (id == 77).into();
        task
    };
    let mut server = task(1, None, b"server");
    server.registered[0] = Some(link(1, 1));
    let views = views(&snapshot([server].into_iter().chain((2..=301).map(client)).collect()));
    for picture in [&views.dot, &views.svg] {
        assert!(picture.contains("client-2 ×299") && picture.contains("client-77"), "{picture}");
        assert_eq!(picture.matches("client-").count(), 2, "{picture}");
    }
    assert_eq!(views.dot.matches("style=filled").count(), 3, "{}", views.dot);
    assert_eq!(views.json[3].matches("client-").count(), 300);
}

#[test]
fn ports_that_the_same_tasks_hold_alike_are_drawn_once() {
    let mut client = task(2, None, b"client");
    client.special = (1..=40).map(|port| (Special::Sample, link(port, 1))).collect();
    let dot = views(&snapshot(vec![task(1, None, b"server"), client])).dot;
    assert!(dot.contains("port 1 ×40") && dot.matches("style=filled").count() == 1, "{dot}");
}

#[test]
fn dot_says_once_for_each_child_which_slots_it_inherited() {
    let member = |id: u64| {
        let mut task =
            task(id, (id > 1).then_some(1), "x".repeat(id.try_into().unwrap()).as_bytes());
        task.registered = [Some(link(1, 1)), Some(link(2, 1)), None, None];
        task
    };
    let dot = views(&snapshot((1..=9).map(member).collect())).dot;
    assert_eq!(dot.matches("child; inherits slot 0, 1").count(), 8, "{dot}");
    assert_eq!(dot.matches("-> port").count(), 2, "{dot}");
}

#[test]
fn rates_cover_the_last_interval_only() {
    let mut rates = Rates::default();
    for (uptime, cpu_time, messages_sent) in [(10, 9, 1000), (12, 10, 1050)] {
        let cpu_time = cpu_time * 1_000_000_000;
        let tasks = vec![Task { cpu_time, messages_sent, ..task(1, None, b"") }];
        rates.advance(&Snapshot { uptime: uptime * 1_000_000_000, ..snapshot(tasks) });
    }
    assert_eq!(rates.of(TaskId(1)), Rate { cpu_percent: 50.0, sent: 25.0, received: 0.0 });
}
