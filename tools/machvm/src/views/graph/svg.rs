//! The graph as a picture that needs no layout engine.
//!
//! Each task is a row, in family order. Each port is a vertical line with a stop at every task that
//! holds a right to it, so lines never cross and an inherited slot lines up under its parent's.
//! Lines go from left to right by slot, and those of one slot share a lane where they do not
//! overlap. Text is monospaced, so that its width is known.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Write};

use machvm_abi::inspect::Receiver;

use super::{Graph, Hold, Node};
use crate::text::{self, count};
use crate::views::System;
use crate::views::tree::Branch;

const MARGIN: usize = 20;
const ROW: usize = 48;
const INDENT: usize = 26;
const STOP_HEIGHT: usize = 22;
const LANE_GAP: usize = 14;
const LEGEND_ROW: usize = 30;
const LEGEND_COLUMN: usize = 330;
const LEGEND_WIDTH: usize = MARGIN + 2 * LEGEND_COLUMN;
/// The widths of a character, in tenths of a pixel: 0.6 of the font's size, and a little.
const NAME_ADVANCE: usize = 86;
const SMALL_ADVANCE: usize = 68;

const FONTS: &str = "Menlo, Consolas, 'DejaVu Sans Mono', monospace";
const INK: &str = "#1f2328";
const GREY: &str = "#59636e";

/// The rows below the tasks, for ports that no task receives from.
const ELSEWHERE: [(&str, &str); 3] =
    [("kernel", "serves these ports"), ("in transit", "carried by a message"), ("dead", "")];

/// The words at the left of a row.
struct Heading {
    x: usize,
    name: String,
    detail: String,
}

struct Stop {
    row: usize,
    hold: Hold,
    label: String,
}

/// A port's stops, from top to bottom. There is at least one.
struct Line {
    stops: Vec<Stop>,
    colour: &'static str,
    title: String,
    /// Its port's slot; ports that are in none come after them all.
    group: usize,
    lane: usize,
}

pub(crate) fn write(out: &mut impl Write, system: &System, graph: &Graph) -> io::Result<()> {
    let mut headings: Vec<_> =
        graph.tasks.iter().map(|branch| heading(system, graph, branch)).collect();
    let mut rows_elsewhere = [0; ELSEWHERE.len()];
    for (index, (name, detail)) in ELSEWHERE.into_iter().enumerate() {
        if graph.ports.iter().any(|node| elsewhere(node) == Some(index)) {
            rows_elsewhere[index] = headings.len();
            headings.push(Heading { x: MARGIN, name: name.to_owned(), detail: detail.to_owned() });
        }
    }
    let ports = graph.coloured_ports();
    let mut lines: Vec<_> =
        ports.filter_map(|(node, colour)| line(system, node, colour, rows_elsewhere)).collect();

    let mut right = headings.iter().map(Heading::right).max().unwrap_or(MARGIN) + LANE_GAP;
    let mut centres = Vec::new();
    for width in assign_lanes(&mut lines) {
        centres.push(right + LANE_GAP + width / 2);
        right += LANE_GAP + width;
    }
    let caption = caption(graph);
    let width = right.max(LEGEND_WIDTH).max(MARGIN + span(&caption, SMALL_ADVANCE)) + MARGIN;
    let legend_top = top(headings.len()) + MARGIN;
    let height = legend_top + 2 * LEGEND_ROW + 2 * MARGIN;

    let size = format!(r#"width="{width}" height="{height}""#);
    write!(out, r#"<svg xmlns="http://www.w3.org/2000/svg" {size} "#)?;
    writeln!(out, r#"viewBox="0 0 {width} {height}" font-family="{FONTS}" font-size="11">"#)?;
    writeln!(out, "<title>Mach tasks, ports and rights</title>")?;
    writeln!(out, r#"<rect {size} fill="white"/>"#)?;
    for (row, heading) in headings.iter().enumerate() {
        heading.write(out, row, width)?;
    }
    for (row, branch) in graph.tasks.iter().enumerate() {
        write_lineage(out, graph, row, branch)?;
    }
    for line in &lines {
        line.write(out, centres[line.lane])?;
    }
    write_legend(out, legend_top, &caption)?;
    writeln!(out, "</svg>")
}

fn top(row: usize) -> usize {
    MARGIN / 2 + row * ROW
}

fn middle(row: usize) -> usize {
    top(row) + ROW / 2
}

fn left(branch: &Branch) -> usize {
    MARGIN + branch.indent() * INDENT
}

fn span(text: &str, advance: usize) -> usize {
    (text::width(text) * advance).div_ceil(10)
}

/// Printable text as XML character data.
fn markup(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn heading(system: &System, graph: &Graph, branch: &Branch) -> Heading {
    let task = branch.task;
    let mut detail = format!("task {}, {}", task.id, system.state(task).word());
    if let Some(parent) = task.parent
        && (branch.parent.is_none() || branch.generation().is_some())
    {
        detail += &format!(", child of {}", system.names.task(parent));
    }
    if task.registered.iter().any(Option::is_some) {
        detail += &format!("; slots {}", system.origin(task));
    }
    Heading { x: left(branch), name: graph.title(system, task.id), detail }
}

impl Heading {
    fn right(&self) -> usize {
        self.x + span(&self.name, NAME_ADVANCE).max(span(&self.detail, SMALL_ADVANCE))
    }

    fn write(&self, out: &mut impl Write, row: usize, width: usize) -> io::Result<()> {
        let (x, y) = (self.x, top(row));
        if row.is_multiple_of(2) {
            writeln!(out, r##"<rect y="{y}" width="{width}" height="{ROW}" fill="#f3f5f8"/>"##)?;
        }
        let (name, detail) = (markup(&self.name), markup(&self.detail));
        let font = r#"font-size="14" font-weight="bold""#;
        writeln!(out, r#"<text x="{x}" y="{}" {font} fill="{INK}">{name}</text>"#, y + 21)?;
        writeln!(out, r#"<text x="{x}" y="{}" fill="{GREY}">{detail}</text>"#, y + 37)
    }
}

/// The elbow from a parent to its child, unless they are too deep to be indented.
fn write_lineage(
    out: &mut impl Write,
    graph: &Graph,
    row: usize,
    branch: &Branch,
) -> io::Result<()> {
    let Some(parent) = branch.parent.filter(|_| branch.generation().is_none()) else {
        return Ok(());
    };
    let (x, from) = (left(&graph.tasks[parent]) + 6, top(parent) + ROW - 5);
    let (to, end) = (top(row) + 16, left(branch) - 5);
    writeln!(out, r##"<path d="M{x} {from}V{to}H{end}" fill="none" stroke="#8c959f"/>"##)
}

/// The index in [`ELSEWHERE`] of the row that stands for a port's receiver.
fn elsewhere(node: &Node) -> Option<usize> {
    match node.link.receiver {
        Receiver::Task { .. } => None,
        Receiver::Kernel(_) => Some(0),
        Receiver::InTransit(_) => Some(1),
        Receiver::Dead => Some(2),
    }
}

fn line(
    system: &System,
    node: &Node,
    colour: &'static str,
    rows_elsewhere: [usize; ELSEWHERE.len()],
) -> Option<Line> {
    let of_tasks = node.edges.iter().map(|edge| {
        let label = match (edge.hold(), edge.label()) {
            (Hold::Receive, also) if also.is_empty() => node.label(system),
            (Hold::Receive, also) => format!("{}, {also}", node.label(system)),
            (_, label) => label,
        };
        Stop { row: edge.task, hold: edge.hold(), label }
    });
    let last = elsewhere(node).map(|index| Stop {
        row: rows_elsewhere[index],
        hold: Hold::Receive,
        label: node.label(system),
    });
    let stops: Vec<_> = of_tasks.chain(last).collect();
    let title = system.names.port(node.link);
    let group = node.slot().unwrap_or(usize::MAX);
    (!stops.is_empty()).then_some(Line { stops, colour, title, group, lane: 0 })
}

/// Gives each line a lane that is free along its length, and returns the lanes' widths.
fn assign_lanes(lines: &mut [Line]) -> Vec<usize> {
    lines.sort_by_key(|line| (line.group, line.rows().0));
    let mut widths = Vec::new();
    let (mut group, mut last_rows) = (0, BinaryHeap::new());
    for line in lines {
        if std::mem::replace(&mut group, line.group) != line.group {
            last_rows.clear();
        }
        let (first, last) = line.rows();
        line.lane = match last_rows.peek() {
            // An empty row between two lines keeps them from reading as one.
            Some(&Reverse((taken_until, lane))) if taken_until + 1 < first => {
                last_rows.pop();
                lane
            }
            _ => {
                widths.push(0);
                widths.len() - 1
            }
        };
        last_rows.push(Reverse((last, line.lane)));
        let stops = line.stops.iter().map(|stop| stop_width(&stop.label));
        widths[line.lane] = stops.fold(widths[line.lane], usize::max);
    }
    widths
}

impl Line {
    fn rows(&self) -> (usize, usize) {
        (self.stops[0].row, self.stops[self.stops.len() - 1].row)
    }

    fn write(&self, out: &mut impl Write, x: usize) -> io::Result<()> {
        let ((first, last), colour) = (self.rows(), self.colour);
        writeln!(out, "<g><title>{}</title>", markup(&self.title))?;
        let (from, to) = (middle(first), middle(last));
        writeln!(out, r#"<path d="M{x} {from}V{to}" stroke="{colour}" stroke-width="2"/>"#)?;
        for stop in &self.stops {
            let y = middle(stop.row);
            let mut arrow = |tip: usize, length: i32| {
                writeln!(out, r#"<path d="M{x} {tip}l-5 {length}h10z" fill="{colour}"/>"#)
            };
            if stop.hold == Hold::Receive && stop.row > first {
                arrow(y - STOP_HEIGHT / 2, -9)?;
            }
            if stop.hold == Hold::Receive && stop.row < last {
                arrow(y + STOP_HEIGHT / 2, 9)?;
            }
            write_stop(out, (x, y), stop.hold, colour, &stop.label)?;
        }
        writeln!(out, "</g>")
    }
}

fn stop_width(label: &str) -> usize {
    span(label, SMALL_ADVANCE) + 18
}

fn write_stop(
    out: &mut impl Write,
    (x, y): (usize, usize),
    hold: Hold,
    colour: &str,
    label: &str,
) -> io::Result<()> {
    let bold = r#" font-weight="bold""#;
    let (corner, fill, ink, outline, weight) = match hold {
        Hold::Receive => (STOP_HEIGHT / 2, colour, "white", "", bold),
        Hold::Registered => (2, "white", colour, r#" stroke-width="2.5""#, bold),
        Hold::Inherited => (2, "white", colour, r#" stroke-dasharray="3 2""#, ""),
        Hold::Other => (STOP_HEIGHT / 2, "white", colour, "", ""),
    };
    let width = stop_width(label);
    let (left, top, baseline) = (x - width / 2, y - STOP_HEIGHT / 2, y + 4);
    write!(out, r#"<rect x="{left}" y="{top}" width="{width}" height="{STOP_HEIGHT}" "#)?;
    writeln!(out, r#"rx="{corner}" fill="{fill}" stroke="{colour}"{outline}/>"#)?;
    write!(out, r#"<text x="{x}" y="{baseline}" text-anchor="middle" "#)?;
    writeln!(out, r#"fill="{ink}"{weight}>{}</text>"#, markup(label))
}

fn caption(graph: &Graph) -> String {
    let reading = "A row is a task, a line is a port.";
    match graph.omitted_ports {
        0 => reading.to_owned(),
        omitted => format!("{reading} Not shown: {}.", count(omitted, "other port")),
    }
}

fn write_legend(out: &mut impl Write, top: usize, caption: &str) -> io::Result<()> {
    let keys = [
        (Hold::Receive, "port n", "receive right"),
        (Hold::Registered, "slot n", "registered port, set for this task"),
        (Hold::Other, "send", "any other right"),
        (Hold::Inherited, "slot n", "registered port, inherited"),
    ];
    for (index, (hold, label, meaning)) in keys.into_iter().enumerate() {
        let x = MARGIN + index % 2 * LEGEND_COLUMN;
        let y = top + index / 2 * LEGEND_ROW + STOP_HEIGHT / 2;
        write_stop(out, (x + 30, y), hold, GREY, label)?;
        writeln!(out, r#"<text x="{}" y="{}" fill="{GREY}">{meaning}</text>"#, x + 70, y + 4)?;
    }
    let y = top + 2 * LEGEND_ROW + MARGIN;
    writeln!(out, r#"<text x="{MARGIN}" y="{y}" fill="{GREY}">{caption}</text>"#)
}
