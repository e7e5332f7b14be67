//! Runs a GRUB 2 script, to learn what it would boot.
//!
//! Some of what GRUB does depends on the machine, such as whether it can load a font. Both ways are
//! then followed *in doubt*: what they set becomes unknown, and the script is refused if that could
//! change what is booted.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::syntax::{self, Block, Part, Statement, Template, is_name};
use super::{Boot, Files, Mistake, Naming, Word, condition, text};
use crate::error::printable;

/// How much a script may do, in bytes of words: functions and variables can multiply it.
const WORK_LIMIT: usize = 16 << 20;
const DEEPEST: usize = 48;

/// A value or a command's success, unless it depends on the machine.
type Known<T> = Option<T>;
type Variables = HashMap<Vec<u8>, Known<Vec<u8>>>;

struct Entry {
    line: usize,
    /// Its title and its id, by which `default` may name it.
    names: Vec<Vec<u8>>,
    arguments: Vec<Word>,
    is_menu: bool,
    /// The line of an entry, this or an earlier one, that GRUB may or may not have.
    doubt: Option<usize>,
    body: Rc<Block>,
}

/// Why the rest of a block does not run.
enum Stop {
    Boot,
    Return,
    Refuse(Mistake),
}

impl From<Mistake> for Stop {
    fn from(mistake: Mistake) -> Stop {
        Stop::Refuse(mistake)
    }
}

struct Grub<'a> {
    files: Files<'a>,
    variables: Variables,
    exported: HashSet<Vec<u8>>,
    functions: HashMap<Vec<u8>, Rc<Block>>,
    menu: Vec<Entry>,
    boot: Boot,
    /// Where `default` was last set.
    default_line: usize,
    is_loose: bool,
    in_doubt: bool,
    depth: usize,
    work: usize,
}

pub(super) fn run(text: &[u8], files: Files<'_>) -> Result<Boot, Mistake> {
    let script = syntax::parse(text, None)?;
    let mut grub = Grub {
        files,
        variables: Variables::new(),
        exported: HashSet::new(),
        functions: HashMap::new(),
        menu: Vec::new(),
        boot: Boot::default(),
        default_line: 1,
        is_loose: script.is_loose,
        in_doubt: false,
        depth: 0,
        work: 0,
    };
    grub.variables.insert(b"root".into(), None);
    // The script's own directory stands for the one that GRUB is installed in.
    let given = [("prefix", "."), ("config_directory", "."), ("grub_platform", "pc")];
    grub.variables.extend(given.map(|(name, value)| (name.into(), Some(value.into()))));
    grub.exported.extend(grub.variables.keys().cloned());
    match grub.block(&script.statements).and_then(|_| grub.choose()) {
        Err(Stop::Refuse(mistake)) => Err(mistake),
        _ if grub.is_loose => Ok(Boot { naming: Naming::Either, ..grub.boot }),
        _ => Ok(grub.boot),
    }
}

fn doubtful(line: usize, what: impl std::fmt::Display) -> Stop {
    let why = "depends on a loop, or on the machine that GRUB runs on; write it out";
    Mistake::new(line, format!("{what} {why}")).into()
}

impl Grub<'_> {
    /// Runs the menu's default entry. Without a default, that is the first with modules.
    fn choose(&mut self) -> Result<(), Stop> {
        let line = self.default_line;
        let default = self.variables.get(&b"default"[..]).cloned().unwrap_or(Some(Vec::new()));
        let mut default = default.ok_or_else(|| doubtful(line, "the default entry"))?;
        if default == b"saved" {
            default = self.value(b"saved_entry").flatten().unwrap_or_default();
        }
        let is_set = !default.is_empty() && !self.menu.is_empty();
        self.choose_by(&default)?;
        if is_set {
            self.boot = std::mem::take(&mut self.boot).check_default(line)?;
        }
        Ok(())
    }

    /// `path` is an entry's number, title or id for each level of menus, with `>` between them.
    fn choose_by(&mut self, path: &[u8]) -> Result<(), Stop> {
        let menu = std::mem::take(&mut self.menu);
        if path.is_empty() {
            for entry in &menu {
                let before = self.variables.clone();
                self.spend(entry.line, before.iter().map(|(name, it)| size(name, it)).sum())?;
                self.enter(entry, path)?;
                if !self.boot.modules.is_empty() {
                    break;
                }
                (self.variables, self.boot) = (before, Boot::default());
            }
            return Ok(());
        }
        let rest_after = |name: &[u8]| match path.strip_prefix(name)? {
            [] => Some(&[][..]),
            [b'>', rest @ ..] => Some(rest),
            _ => None,
        };
        let by_number = (0..).zip(&menu).find_map(|(number, entry): (usize, _)| {
            Some((entry, rest_after(number.to_string().as_bytes())?))
        });
        let by_name = menu
            .iter()
            .find_map(|entry| Some((entry, entry.names.iter().find_map(|name| rest_after(name))?)));
        // GRUB takes the first entry for one that it does not find.
        match by_number.or(by_name).or(menu.first().map(|entry| (entry, &[][..]))) {
            Some((entry, rest)) => self.enter(entry, if rest.is_empty() { b"0" } else { rest }),
            None => Ok(()),
        }
    }

    fn enter(&mut self, entry: &Entry, rest: &[u8]) -> Result<(), Stop> {
        if let Some(line) = entry.doubt {
            return Err(doubtful(line, "whether there is this entry"));
        }
        if entry.is_menu {
            self.open_context();
        }
        match self.call(&entry.body, &entry.arguments) {
            Ok(_) if entry.is_menu => self.nested(entry.line, |grub| grub.choose_by(rest)),
            Err(Stop::Refuse(mistake)) => Err(mistake.into()),
            _ => Ok(()),
        }
    }

    fn open_context(&mut self) {
        self.variables.retain(|name, _| self.exported.contains(name));
        self.menu.clear();
    }

    fn spend(&mut self, line: usize, bytes: usize) -> Result<(), Mistake> {
        self.work += bytes + 32;
        if self.work > WORK_LIMIT {
            Err(Mistake::new(line, "the script is too long"))
        } else {
            Ok(())
        }
    }

    fn nested<T>(
        &mut self,
        line: usize,
        run: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        if self.depth == DEEPEST {
            return Err(Mistake::new(line, "the script calls itself without end").into());
        }
        self.depth += 1;
        let outcome = run(self);
        self.depth -= 1;
        outcome
    }

    fn call(&mut self, body: &Block, arguments: &[Word]) -> Result<Known<bool>, Stop> {
        let given = (1..10_usize).map(|number| {
            let name = number.to_string().into_bytes();
            let value = arguments.get(number - 1).map(|word| word.text.clone());
            (self.variables.insert(name.clone(), Some(value.unwrap_or_default())), name)
        });
        let outer: Vec<_> = given.collect();
        let outcome = self.block(body);
        self.variables.extend(outer.into_iter().filter_map(|(value, name)| Some((name, value?))));
        if let Err(Stop::Return) = outcome { Ok(None) } else { outcome }
    }

    fn block(&mut self, block: &Block) -> Result<Known<bool>, Stop> {
        block.iter().try_fold(Some(true), |_, statement| {
            let line = match statement {
                Statement::Command(words) | Statement::Definition(words, _) => words[0].line,
                _ => 1,
            };
            self.spend(line, 0)?;
            self.nested(line, |grub| grub.statement(statement))
        })
    }

    fn statement(&mut self, statement: &Statement) -> Result<Known<bool>, Stop> {
        let was_in_doubt = self.in_doubt;
        match statement {
            Statement::Command(words) => return self.command(words),
            Statement::Definition(words, body) => self.define(words, body)?,
            Statement::Loop(body) => {
                self.in_doubt = true;
                self.block(body)?;
            }
            Statement::If(branches) => {
                for (condition, body) in branches {
                    let holds = self.block(condition)?;
                    self.in_doubt |= holds.is_none();
                    if holds != Some(false) {
                        self.block(body)?;
                    }
                    if holds == Some(true) {
                        break;
                    }
                }
            }
        }
        self.in_doubt = was_in_doubt;
        Ok(None)
    }

    fn define(&mut self, words: &[Template], body: &Rc<Block>) -> Result<(), Stop> {
        let (kind, body) = (words[0].keyword(), Rc::clone(body));
        let mut rest = self.expand(&words[1..], false)?.0.into_iter();
        if kind == b"function" {
            self.functions.extend(rest.next().map(|name| (name.text, body)));
            return Ok(());
        }
        let (mut names, mut arguments) = (Vec::new(), Vec::new());
        while let Some(word) = rest.next() {
            match &word.text[..] {
                b"--id" => names.extend(rest.next().map(|id| id.text)),
                b"--class" | b"--users" | b"--hotkey" | b"--source" => _ = rest.next(),
                [b'-', b'-', option @ ..] => {
                    names.extend(option.strip_prefix(b"id=").map(Vec::from))
                }
                _ => arguments.push(word),
            }
        }
        names.extend(arguments.first().map(|title| title.text.clone()));
        let (line, is_menu) = (words[0].line, kind == b"submenu");
        let doubt = self.menu.last().and_then(|last| last.doubt).or(self.in_doubt.then_some(line));
        self.menu.push(Entry { line, names, arguments, is_menu, doubt, body });
        Ok(())
    }

    /// `None` for a variable that is not set.
    fn value(&self, name: &[u8]) -> Option<Known<Vec<u8>>> {
        match name {
            b"?" | b"#" | b"@" | b"*" => Some(None),
            _ if name.starts_with(b"feature_") => Some(Some(b"y".into())),
            _ => self.variables.get(name).cloned(),
        }
    }

    /// The words, and whether they are all known. A `strict` command's arguments must be.
    fn expand(&mut self, templates: &[Template], strict: bool) -> Result<(Vec<Word>, bool), Stop> {
        let (mut words, mut is_known) = (Vec::<Word>::new(), true);
        for &Template { line, ref parts } in templates {
            // A file's place is looked for anyway, so `($root)/file` needs no root.
            let strict = strict && words.iter().skip(1).any(|word| !word.text.starts_with(b"--"));
            let mut open: Option<Vec<u8>> = None;
            for part in parts {
                let (value, quoted) = match part {
                    Part::Text(text) => (text.clone(), true),
                    Part::Variable { name, quoted } => {
                        let value = self.value(name);
                        is_known &= value != Some(None);
                        match value {
                            Some(Some(value)) => (value, *quoted),
                            _ if strict => (self.left_to_mach(name, value.is_some(), line)?, true),
                            _ => (Vec::new(), *quoted),
                        }
                    }
                };
                self.spend(line, value.len())?;
                if quoted {
                    open.get_or_insert_default().extend(value);
                    continue;
                }
                for byte in value {
                    if byte.is_ascii_whitespace() {
                        self.spend(line, 0)?;
                        words.extend(open.take().map(|text| Word { line, text }));
                    } else {
                        open.get_or_insert_default().push(byte);
                    }
                }
            }
            words.extend(open.map(|text| Word { line, text }));
        }
        Ok((words, is_known))
    }

    /// What stands in a module's words for a variable whose value GRUB does not give us.
    fn left_to_mach(&self, name: &[u8], is_set: bool, line: usize) -> Result<Vec<u8>, Stop> {
        let shown = printable(name);
        let remedy =
            format!("set it in the script, or write '${{{shown}}}' for GNU Mach's variable");
        if self.is_loose && (!is_set || name == b"root") {
            Ok([b"${", name, b"}"].concat())
        } else if is_set {
            let problem = format!("${shown} depends on the machine that GRUB runs on; {remedy}");
            Err(Mistake::new(line, problem).into())
        } else {
            Err(Mistake::new(line, format!("${shown} is not set in GRUB; {remedy}")).into())
        }
    }

    fn set(&mut self, name: &[u8], value: Known<&[u8]>, line: usize) {
        let is_same = self.variables.get(name).is_some_and(|old| old.as_deref() == value);
        let value = value.filter(|_| !self.in_doubt || is_same);
        if name == b"default" {
            self.default_line = line;
        }
        self.variables.insert(name.into(), value.map(Vec::from));
    }

    fn assign(&mut self, text: &[u8], is_known: bool, line: usize) -> bool {
        let at = text.iter().position(|&byte| byte == b'=').filter(|&at| is_name(&text[..at]));
        at.inspect(|&at| self.set(&text[..at], is_known.then(|| &text[at + 1..]), line)).is_some()
    }

    fn command(&mut self, templates: &[Template]) -> Result<Known<bool>, Stop> {
        let line = templates[0].line;
        let (first, _) = self.expand(&templates[..1], false)?;
        let loads = first.first().is_some_and(Boot::is_loader);
        let (words, is_known) = self.expand(templates, loads)?;
        let Some((name, arguments)) = words.split_first() else { return Ok(Some(true)) };
        let texts: Vec<&[u8]> = arguments.iter().map(|word| &word.text[..]).collect();
        match &name.text[..] {
            b"boot" | b"return" | b"source" | b"." | b"configfile" | b"eval" if self.in_doubt => {
                return Err(doubtful(line, "whether this line runs"));
            }
            _ if loads && self.in_doubt => return Err(doubtful(line, "whether this line runs")),
            _ if loads => self.boot.load(&words)?,
            b"boot" => return Err(Stop::Boot),
            b"return" => return Err(Stop::Return),
            b"true" | b"false" => return Ok(Some(name.is("true"))),
            b"[" | b"test" => {
                let texts = texts.strip_suffix(&[&b"]"[..]]).unwrap_or(&texts);
                return Ok(condition::holds(texts, self.files).filter(|_| is_known));
            }
            b"set" => texts.iter().for_each(|text| _ = self.assign(text, is_known, line)),
            b"unset" => texts.iter().for_each(|name| self.set(name, Some(b""), line)),
            b"export" => self.exported.extend(texts.iter().map(|name| name.to_vec())),
            b"load_env" => self.load_environment(&texts, line)?,
            b"eval" => self.include(&texts.join(&b' '), line)?,
            b"source" | b"." | b"configfile" => {
                let path = texts.first().copied().unwrap_or_default();
                let missing = || Mistake::new(line, format!("cannot read {}", printable(path)));
                let file = (self.files)(path).ok_or_else(missing)?;
                if name.is("configfile") {
                    self.open_context();
                }
                self.include(&file, line)?;
                if name.is("configfile") {
                    return self.choose().and(Err(Stop::Boot));
                }
            }
            other => {
                if let Some(body) = self.functions.get(other).cloned() {
                    return self.call(&body, arguments);
                }
                if !self.assign(other, is_known, line) {
                    self.forget_results(other, &texts, line);
                    return Ok(None);
                }
            }
        }
        Ok(Some(true))
    }

    /// Commands such as `search` and `probe` store what they find.
    fn forget_results(&mut self, command: &[u8], words: &[&[u8]], line: usize) {
        for (index, word) in words.iter().enumerate() {
            let next = words.get(index + 1).copied();
            let name = match *word {
                b"--set" | b"-s" => next.filter(|name| is_name(name)).or(Some(b"root")),
                _ if command == b"read" => Some(*word),
                _ => word.strip_prefix(b"--set="),
            };
            name.inspect(|name| self.set(name, None, line));
        }
    }

    fn load_environment(&mut self, words: &[&[u8]], line: usize) -> Result<(), Stop> {
        let (path, wanted) = match words {
            [b"-f" | b"--file", path, wanted @ ..] => (*path, wanted),
            _ => (&b"grubenv"[..], words),
        };
        let file = (self.files)(path).unwrap_or_default();
        self.spend(line, file.len() * wanted.len().max(1))?;
        let names: Vec<_> = wanted.iter().filter(|name| is_name(name)).collect();
        for text in file.split(|&byte| byte == b'\n') {
            let name = text.split(|&byte| byte == b'=').next().unwrap_or_default();
            if names.is_empty() || names.contains(&&name) {
                self.assign(text, true, line);
            }
        }
        Ok(())
    }

    /// Runs another text as if it all stood on `line`.
    fn include(&mut self, file: &[u8], line: usize) -> Result<(), Stop> {
        self.spend(line, file.len())?;
        let script = text::decode(file).and_then(|text| syntax::parse(&text, Some(line)));
        let script = script.map_err(|mistake| Mistake { line, ..mistake })?;
        self.is_loose |= script.is_loose;
        self.block(&script.statements).map(drop)
    }
}

fn size(name: &[u8], value: &Known<Vec<u8>>) -> usize {
    name.len() + value.as_ref().map_or(0, Vec::len) + 32
}
