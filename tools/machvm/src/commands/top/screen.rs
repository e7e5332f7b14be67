//! What `top` shows and how keys change it: the tree above, the selected task's ports below.

use std::collections::VecDeque;
use std::io;

use machvm_abi::inspect::{Task, TaskId};
use ratatui::Frame;
use ratatui::crossterm::event::{Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span, Text};

use super::Sample;
use crate::text::{self, Cell, Palette, Tone, duration};
use crate::views::rates::Order;
use crate::views::rights::Filter;
use crate::views::{State, System, ports, tasks};

const HELP: &str =
    "↑ ↓ move  Tab tasks or ports  sort: c CPU, s messages, m memory, t tree  q quit";

#[derive(PartialEq, Eq)]
pub(super) enum Reaction {
    Stay,
    Quit,
}

pub(super) struct Screen {
    vm: String,
    palette: Palette,
    sample: Option<Sample>,
    sort: Order,
    /// The tasks from top to bottom.
    order: Vec<TaskId>,
    /// The index in `order` of the selected task, and of the first that is in sight.
    cursor: usize,
    first_task: usize,
    first_port_line: usize,
    /// Whether keys scroll the ports, instead of moving the cursor.
    in_ports: bool,
    page: isize,
}

impl Screen {
    pub(super) fn new(vm: &str, sort: Order) -> Screen {
        Screen {
            vm: vm.to_owned(),
            palette: Palette::of(&io::stdout()),
            sample: None,
            sort,
            order: Vec::new(),
            cursor: 0,
            first_task: 0,
            first_port_line: 0,
            in_ports: false,
            page: 1,
        }
    }

    pub(super) fn selected(&self) -> Option<TaskId> {
        self.order.get(self.cursor).copied()
    }

    /// The cursor follows its task, and stays in place if that has gone.
    pub(super) fn update(&mut self, sample: Sample) {
        let selected = self.selected().or(sample.moment.snapshot().first_task);
        let branches = sample.rates.sorted(&sample.moment.snapshot().tasks, self.sort);
        self.order = branches.iter().map(|branch| branch.task.id).collect();
        let found = self.order.iter().position(|&task| Some(task) == selected);
        self.cursor = found.unwrap_or(self.cursor).min(self.order.len().saturating_sub(1));
        self.sample = Some(sample);
    }

    pub(super) fn react(&mut self, event: &Event) -> Reaction {
        let Event::Key(key) = event else { return Reaction::Stay };
        match key.code {
            KeyCode::Char('q') | KeyCode::Esc => return Reaction::Quit,
            KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => return Reaction::Quit,
            KeyCode::Tab => self.in_ports = !self.in_ports,
            KeyCode::Char('t') => self.sort_by(Order::Tree),
            KeyCode::Char('c') => self.sort_by(Order::Cpu),
            KeyCode::Char('s') => self.sort_by(Order::Messages),
            KeyCode::Char('m') => self.sort_by(Order::Memory),
            KeyCode::Up | KeyCode::Char('k') => self.step(-1),
            KeyCode::Down | KeyCode::Char('j') => self.step(1),
            KeyCode::PageUp => self.step(-self.page),
            KeyCode::PageDown => self.step(self.page),
            KeyCode::Home => self.step(isize::MIN),
            KeyCode::End => self.step(isize::MAX),
            _ => {}
        }
        Reaction::Stay
    }

    fn sort_by(&mut self, order: Order) {
        self.sort = order;
        if let Some(sample) = self.sample.take() {
            self.update(sample);
        }
    }

    fn step(&mut self, lines: isize) {
        if self.in_ports {
            self.first_port_line = self.first_port_line.saturating_add_signed(lines);
        } else {
            let last = self.order.len().saturating_sub(1);
            self.cursor = self.cursor.saturating_add_signed(lines).min(last);
            self.first_port_line = 0;
        }
    }

    pub(super) fn draw(&mut self, frame: &mut Frame) {
        let Some(sample) = self.sample.take() else {
            return frame.render_widget(format!("Waiting for {}; q quits.", self.vm), frame.area());
        };
        let system = sample.moment.system();
        let Rect { width, height, .. } = frame.area();
        let most = usize::from(height).saturating_sub(3) * 2 / 3;
        let tasks = self.task_lines(&system, &sample, width.into(), most);
        let rows = u16::try_from(most.min(tasks.len() + 1)).unwrap_or(u16::MAX);
        let [title, above, divider, below, help] = Layout::vertical([
            Constraint::Length(1),
            Constraint::Length(rows),
            Constraint::Length(1),
            Constraint::Fill(1),
            Constraint::Length(1),
        ])
        .areas(frame.area());

        let uptime = duration(system.snapshot.uptime);
        let summary = format!("{}: up {uptime}, {}", self.vm, tasks::totals(&system));
        frame.render_widget(self.line(vec![Cell::new(Tone::Strong, summary)]), title);
        frame.render_widget(Text::from(tasks), above);
        if let Some(task) = self.selected().and_then(|task| system.task(task)) {
            let heading = format!("Ports of task {}: {}", task.id, system.title(task.id));
            let style = if self.in_ports { Style::new().reversed() } else { Style::new().bold() };
            frame.render_widget(Line::styled(heading, style), divider);
            if sample.detailed == Some(task.id) {
                self.draw_ports(frame, below, &system, task);
            }
        }
        frame.render_widget(self.line(vec![Cell::new(Tone::Faint, HELP)]), help);
        self.sample = Some(sample);
    }

    /// The headings, and the tasks around the cursor that fit under them.
    fn task_lines(
        &mut self,
        system: &System,
        sample: &Sample,
        width: usize,
        height: usize,
    ) -> Vec<Line<'static>> {
        let room = height.saturating_sub(1).max(1);
        self.first_task = (self.first_task.min(self.order.len().saturating_sub(room)))
            .clamp(self.cursor.saturating_sub(room - 1), self.cursor);
        let branches = sample.rates.sorted(&system.snapshot.tasks, self.sort);
        let near = &branches[self.first_task..branches.len().min(self.first_task + room)];

        let mut lines = sample.rates.table(system, near).into_lines();
        let headings = [vec![Cell::plain("  ")], lines.next().unwrap_or_default()].concat();
        let rows = (self.first_task..).zip(near).zip(lines).map(|((index, branch), cells)| {
            self.row(cells, wait_of(system, branch.task), index == self.cursor, width)
        });
        let mut rows: VecDeque<_> = rows.collect();
        // A task with a long wait takes several lines, which may push the cursor out of sight.
        while self.first_task < self.cursor
            && rows.iter().take(self.cursor - self.first_task + 1).flatten().count() > room
        {
            rows.pop_front();
            self.first_task += 1;
        }
        let mut used = 0;
        let fits = |row: &&Vec<Line>| {
            used += row.len();
            used <= room
        };
        self.page = rows.iter().take_while(fits).count().max(1).cast_signed();
        [self.line(headings)].into_iter().chain(rows.into_iter().flatten()).collect()
    }

    /// A wait follows its task's state if it fits there, and otherwise has lines of its own.
    fn row(
        &self,
        mut cells: Vec<Cell>,
        wait: Option<String>,
        is_selected: bool,
        width: usize,
    ) -> Vec<Line<'static>> {
        const INDENT: &str = "        ";
        cells.insert(0, Cell::plain(if is_selected { "> " } else { "  " }));
        let used: usize = cells.iter().map(|cell| text::width(&cell.text)).sum();
        let mut lines = vec![cells];
        match wait {
            Some(wait) if used + 2 + text::width(&wait) <= width => {
                lines[0].push(Cell::new(Tone::Faint, format!("  {wait}")));
            }
            Some(wait) => {
                let parts = wrap(&wait, width.saturating_sub(INDENT.len())).into_iter();
                lines.extend(parts.map(|it| vec![Cell::new(Tone::Faint, format!("{INDENT}{it}"))]));
            }
            None => {}
        }
        let is_lit = is_selected && !self.in_ports;
        let style = if is_lit { Style::new().reversed() } else { Style::new() };
        lines.into_iter().map(|cells| self.line(cells).style(style)).collect()
    }

    fn draw_ports(&mut self, frame: &mut Frame, area: Rect, system: &System, task: &Task) {
        let tables = ports::tables(system, task, &Filter::default());
        let lines: Vec<_> = tables.flat_map(|table| table.into_lines().chain([vec![]])).collect();
        let height = usize::from(area.height);
        self.first_port_line = self.first_port_line.min(lines.len().saturating_sub(height + 1));
        let in_sight = lines.into_iter().skip(self.first_port_line).take(height);
        frame.render_widget(Text::from_iter(in_sight.map(|cells| self.line(cells))), area);
    }

    fn line(&self, cells: Vec<Cell>) -> Line<'static> {
        let style = |tone| match tone {
            _ if self.palette == Palette::Plain => Style::new(),
            Tone::Plain => Style::new(),
            Tone::Strong => Style::new().bold(),
            Tone::Faint => Style::new().dim(),
            Tone::Good => Style::new().green(),
            Tone::Notice => Style::new().yellow(),
            Tone::Bad => Style::new().red(),
            Tone::Port => Style::new().cyan(),
        };
        cells.into_iter().map(|cell| Span::styled(cell.text, style(cell.tone))).collect()
    }
}

fn wait_of(system: &System, task: &Task) -> Option<String> {
    let wait = task.threads.iter().find_map(|thread| thread.wait.as_ref())?;
    (system.state(task) == State::Waiting).then(|| system.names.wait(wait))
}

fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if text::width(line) + 1 + text::width(word) <= width => {
                line.extend([" ", word]);
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}
