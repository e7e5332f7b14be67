//! The graph in Graphviz's language. Arrows point the way that messages travel.

use std::collections::HashSet;
use std::io::{self, Write};

use machvm_abi::inspect::PortId;

use super::{Edge, FEWEST_FOLDED, Graph, Hold, Node};
use crate::views::System;

pub(crate) fn write(out: &mut impl Write, system: &System, graph: &Graph) -> io::Result<()> {
    writeln!(out, "digraph machvm {{")?;
    writeln!(out, "  rankdir=LR;")?;
    writeln!(out, "  node [fontname=\"Helvetica\", fontsize=11];")?;
    writeln!(out, "  edge [fontname=\"Helvetica\", fontsize=9];")?;
    let (is_folded, mut inherited) = (folded_ports(graph), vec![Vec::new(); graph.tasks.len()]);
    for node in graph.ports.iter().filter(|node| is_folded.contains(&node.link.port)) {
        for edge in node.edges.iter().filter(|edge| is_heirloom(graph, node, edge)) {
            inherited[edge.task].extend(edge.label().split(", ").map(str::to_owned));
        }
    }
    for (branch, mut inherited) in graph.tasks.iter().zip(inherited) {
        let (id, state) = (branch.task.id, system.state(branch.task).word());
        let name = quoted(&graph.title(system, id));
        writeln!(out, "  task{id} [shape=box, label=\"{name}\\ntask {id}, {state}\"];")?;
        if let Some(parent) = branch.parent.map(|parent| graph.tasks[parent].task.id) {
            inherited.sort_by_key(|word| (word == "bootstrap", word.clone()));
            let label = match inherited.join(", ").replace(", slot", ",") {
                slots if slots.is_empty() => "child".to_owned(),
                slots => format!("child; inherits {slots}"),
            };
            writeln!(out, "  task{parent} -> task{id} [label=\"{label}\", color=gray, weight=4];")?;
        }
    }
    for (node, colour) in graph.coloured_ports() {
        let (port, label) = (node.link.port, quoted(&node.label(system)));
        let fill = format!("style=filled, color=\"{colour}\", fontcolor=white");
        writeln!(out, "  port{port} [{fill}, label=\"{label}\"];")?;
        writeln!(out, "  edge [color=\"{colour}\", fontcolor=\"{colour}\"];")?;
        let is_drawn =
            |edge: &&Edge| !(is_folded.contains(&port) && is_heirloom(graph, node, edge));
        for edge in node.edges.iter().filter(is_drawn) {
            let (task, label) = (graph.tasks[edge.task].task.id, edge.label());
            if edge.hold() == Hold::Receive {
                writeln!(out, "  port{port} -> task{task} [label=\"receive\", style=bold];")?;
            }
            let style = if edge.hold() == Hold::Inherited { "dashed" } else { "solid" };
            if !label.is_empty() {
                writeln!(out, "  task{task} -> port{port} [label=\"{label}\", style={style}];")?;
            }
        }
    }
    writeln!(out, "}}")
}

/// The ports that so many tasks inherited that the edges from their parents say so instead.
fn folded_ports(graph: &Graph) -> HashSet<PortId> {
    let heirs = |node: &Node| node.edges.iter().filter(|it| is_heirloom(graph, node, it)).count();
    let folded =
        graph.ports.iter().filter(|it| graph.folds.is_some() && heirs(it) >= FEWEST_FOLDED);
    folded.map(|node| node.link.port).collect()
}

/// Whether a task inherited a port from a parent that is in the picture, and still has it there.
fn is_heirloom(graph: &Graph, node: &Node, edge: &Edge) -> bool {
    let slots = |task: usize| {
        graph.tasks[task].task.registered.map(|it| it.is_some_and(|it| it.port == node.link.port))
    };
    edge.hold() == Hold::Inherited
        && graph.tasks[edge.task].parent.is_some_and(|parent| slots(parent) == slots(edge.task))
        && edge.label().split(", ").all(|word| word.starts_with("slot") || word == "bootstrap")
}

/// Printable text as it stands between quotes. Graphviz expands backslashes and entities there.
fn quoted(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
