//! Tasks in family order: each before its children, and children in order of creation.
//!
//! A task whose parent has gone is a root. So is the first task of a cycle, which only a forged
//! snapshot has. Every task appears exactly once.

use std::collections::{HashMap, HashSet};

use machvm_abi::inspect::{Task, TaskId};

/// The generations that get an indent of their own. Later ones get a number instead.
const DEEPEST_INDENT: usize = 8;

/// A task's place in the tree.
pub(crate) struct Branch<'a> {
    pub(crate) task: &'a Task,
    /// Zero for a root.
    pub(crate) depth: usize,
    /// The index of its parent's branch.
    pub(crate) parent: Option<usize>,
    /// Bit n is set if its ancestor of depth n, or the task itself, has a sibling still to come.
    rails: u32,
    has_children: bool,
}

pub(crate) fn branches<'a>(tasks: impl IntoIterator<Item = &'a Task>) -> Vec<Branch<'a>> {
    let tasks = Vec::from_iter(tasks);
    let positions: HashMap<TaskId, usize> = tasks.iter().map(|task| task.id).zip(0..).collect();
    let mut children = vec![Vec::new(); tasks.len()];
    let mut roots = Vec::new();
    for (position, task) in tasks.iter().enumerate() {
        match task.parent.and_then(|parent| positions.get(&parent)) {
            Some(&parent) => children[parent].push(position),
            None => roots.push(position),
        }
    }

    let mut branches = Vec::with_capacity(tasks.len());
    let mut placed = vec![false; tasks.len()];
    let mut pending = Vec::new();
    for root in roots.into_iter().chain(0..tasks.len()) {
        pending.push((root, None, 0, 0));
        while let Some((position, parent, depth, rails)) = pending.pop() {
            if std::mem::replace(&mut placed[position], true) {
                continue;
            }
            let rail = if depth < DEEPEST_INDENT { 2 << depth } else { 0 };
            for (from_last, &child) in children[position].iter().rev().enumerate() {
                let rails = if from_last == 0 { rails } else { rails | rail };
                pending.push((child, Some(branches.len()), depth + 1, rails));
            }
            let has_children = !children[position].is_empty();
            branches.push(Branch { task: tasks[position], depth, parent, rails, has_children });
        }
    }
    branches
}

/// These tasks and their descendants, in the order of `all`.
pub(crate) fn families<'a>(all: &'a [Task], roots: &[&Task]) -> Vec<&'a Task> {
    let mut members: HashSet<TaskId> = roots.iter().map(|task| task.id).collect();
    for Branch { task, .. } in branches(all) {
        if task.parent.is_some_and(|parent| members.contains(&parent)) {
            members.insert(task.id);
        }
    }
    all.iter().filter(|task| members.contains(&task.id)).collect()
}

impl<'a> Branch<'a> {
    /// A task in a list that is no tree.
    pub(crate) fn alone(task: &'a Task) -> Self {
        Self { task, depth: 0, parent: None, rails: 0, has_children: false }
    }

    pub(crate) fn indent(&self) -> usize {
        self.depth.min(DEEPEST_INDENT)
    }

    /// The task's generation, if it is too deep for the indent to show it.
    pub(crate) fn generation(&self) -> Option<usize> {
        (self.depth > DEEPEST_INDENT).then_some(self.depth)
    }

    fn rails(&self, levels: usize) -> String {
        (1..=levels).map(|level| if self.rails >> level & 1 == 1 { "│  " } else { "   " }).collect()
    }

    /// What stands before the task's name.
    pub(crate) fn lead(&self) -> String {
        match (self.depth, self.generation()) {
            (0, _) => String::new(),
            (_, Some(generation)) => format!("{}[{generation}] ", self.rails(DEEPEST_INDENT)),
            (depth, None) if self.rails >> depth & 1 == 1 => self.rails(depth - 1) + "├─ ",
            (depth, None) => self.rails(depth - 1) + "└─ ",
        }
    }

    /// What stands before a line under the task's name.
    pub(crate) fn continuation(&self) -> String {
        let stem = if self.has_children && self.depth < DEEPEST_INDENT { "│ " } else { "  " };
        self.rails(self.indent()) + stem
    }
}
