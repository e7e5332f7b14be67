//! GNU Mach's half of a boot script: what `${variable}` and `$(function)` mean in a module's words.
//!
//! All lines are read before any variable is looked up, so a line may name a later line's task.

use std::collections::HashMap;

use machvm_abi::boot::KERNEL_TASK;

use super::{Boot, Line, Mistake, Naming, Source, Word};
use crate::error::printable;
use crate::program::Piece;

/// Variables may be used any number of times, so what they expand to needs a limit of its own.
const EXPANSION_LIMIT: usize = 4 << 20;

/// A module that creates a task.
#[derive(Debug, PartialEq, Eq)]
pub struct Module {
    pub(super) source: Source,
    pub(super) name: Vec<u8>,
    /// With `argv[0]`.
    pub(super) arguments: Vec<Vec<Piece>>,
    pub(super) resumed: bool,
}

enum Value {
    Known(Piece),
    /// Whatever this variable turns out to be.
    Variable(Vec<u8>),
}

type Variables = HashMap<Vec<u8>, Value>;

/// A module whose variables have not been looked up. Each argument has its line.
struct Draft {
    module: Module,
    arguments: Vec<(usize, Vec<Value>)>,
    created: bool,
    is_ramdisk: bool,
}

/// The modules that create tasks, of which there is at least one, and those that are ramdisks.
pub(super) fn interpret(boot: &Boot) -> Result<(Vec<Module>, Vec<Source>), Mistake> {
    let mut variables = predefined(boot.kernel.as_deref().unwrap_or_default());
    let (mut drafts, mut ramdisks) = (Vec::new(), Vec::new());
    let mut index = 0;
    for line in &boot.modules {
        let draft = Draft::parse(line, boot, index, &mut variables)?;
        ramdisks.extend(draft.is_ramdisk.then(|| line.source.clone()));
        if draft.created {
            drafts.push(draft);
            index += 1;
        }
    }
    if drafts.is_empty() {
        return Err(match boot.modules.first() {
            Some(line) => Mistake::new(
                line.source.line,
                "no module creates a task; add '$(task-create)' '$(task-resume)'",
            ),
            None => Mistake::new(
                1,
                "there is no `module` line; write module FILE NAME '$(task-create)' '$(task-resume)'",
            ),
        });
    }
    if !drafts.iter().any(|draft| draft.module.resumed) {
        let line = drafts[0].module.source.line;
        return Err(Mistake::new(line, "no task would ever run; add '$(task-resume)'"));
    }
    let mut budget = EXPANSION_LIMIT;
    let modules = drafts.into_iter().map(|draft| draft.resolve(&variables, &mut budget));
    Ok((modules.collect::<Result<_, _>>()?, ramdisks))
}

fn text(bytes: &[u8]) -> Value {
    Value::Known(Piece::Text(bytes.to_vec()))
}

fn predefined(kernel_words: &[Word]) -> Variables {
    let words: Vec<&[u8]> = kernel_words.iter().map(|word| &word.text[..]).collect();
    let flags =
        words.iter().filter_map(|word| word.strip_prefix(b"-")).collect::<Vec<_>>().concat();
    let flags = [&b"-"[..], if flags.is_empty() { b"x" } else { &flags }].concat();
    let root = words.iter().rev().find_map(|word| word.strip_prefix(b"root="));
    let root = root.map_or(&b"UNKNOWN"[..], |root| root.strip_prefix(b"/dev/").unwrap_or(root));

    let mut variables = Variables::new();
    for word in words.iter().rev() {
        if let Some(at) = word.iter().position(|&byte| byte == b'=') {
            variables.insert(word[..at].to_vec(), text(&word[at + 1..]));
        }
    }
    let built_in = [
        ("host-port", Value::Known(Piece::HostPort)),
        ("device-port", Value::Known(Piece::DevicePort)),
        ("kernel-task", Value::Known(Piece::TaskPort(KERNEL_TASK))),
        ("kernel-command-line", text(&words.join(&b' '))),
        ("boot-args", text(&flags)),
        ("root-device", text(root)),
    ];
    variables.extend(built_in.map(|(name, value)| (name.into(), value)));
    variables
}

impl Draft {
    /// `index` is the one that its task would have.
    fn parse(
        Line { source, words }: &Line,
        boot: &Boot,
        index: u32,
        variables: &mut Variables,
    ) -> Result<Self, Mistake> {
        let line = source.line;
        let (name, words) = match words.split_first() {
            Some((name, rest)) => match (boot.naming, &name.text[..]) {
                (Naming::File, _) | (_, [b'$', b'(', ..]) | (Naming::Either, [b'$' | b'-', ..]) => {
                    (&source.file, &words[..])
                }
                (_, [b'$', b'{', ..]) => {
                    let problem = "GRUB 2 would pass this word as argv[0]; put a name before it";
                    return Err(Mistake::new(name.line, problem));
                }
                _ => (&name.text, rest),
            },
            None => (&source.file, &words[..]),
        };
        let module = Module {
            source: source.clone(),
            name: name.clone(),
            arguments: vec![vec![Piece::Text(name.clone())]],
            resumed: false,
        };
        let mut draft = Self { module, arguments: Vec::new(), created: false, is_ramdisk: false };
        if boot.modules.len() == 1 && words.is_empty() {
            // GNU Mach starts a lone module without arguments as CMU's kernel did its bootstrap task.
            let names = ["boot-args", "host-port", "device-port", "root-device"];
            draft.arguments = names.map(|name| (line, vec![Value::Variable(name.into())])).into();
            (draft.created, draft.module.resumed) = (true, true);
        }
        for word in words {
            draft.word(word, index, variables).map_err(|why| Mistake::new(word.line, why))?;
        }
        if draft.module.resumed && !draft.created {
            return Err(Mistake::new(line, "there is no task to resume; add '$(task-create)'"));
        }
        Ok(draft)
    }

    fn word(&mut self, word: &Word, index: u32, variables: &mut Variables) -> Result<(), String> {
        let mut rest = &word.text[..];
        if ["‘", "“"].iter().any(|quote| rest.starts_with(format!("{quote}$").as_bytes())) {
            return Err(format!("{} has typographic quotes; use '", printable(rest)));
        }
        // As in GNU Mach, a call is one only at the start of a word.
        while let Some(after) = rest.strip_prefix(b"$(") {
            let (call, after) = enclosed(after, b')', word)?;
            self.call(call, index, variables)?;
            rest = after.trim_ascii_start();
            if rest.is_empty() {
                return Ok(());
            }
        }
        let mut values = Vec::new();
        while let Some(at) = rest.windows(2).position(|pair| pair == b"${") {
            let (name, after) = enclosed(&rest[at + 2..], b'}', word)?;
            if is_function(name) {
                return Err(format!("{0} is a function; write $({0})", printable(name)));
            }
            values.extend((at > 0).then(|| text(&rest[..at])));
            values.push(Value::Variable(name.to_vec()));
            rest = after;
        }
        values.extend((!rest.is_empty()).then(|| text(rest)));
        self.arguments.push((word.line, values));
        Ok(())
    }

    /// Carries out `function`, `variable=function` or `variable=variable`.
    fn call(&mut self, call: &[u8], index: u32, variables: &mut Variables) -> Result<(), String> {
        let mut names = call.rsplit(|&byte| byte == b'=');
        let source = names.next().unwrap_or_default();
        let targets: Vec<&[u8]> = names.collect();
        let shown = printable(call);
        if source.is_empty() || targets.iter().any(|name| name.is_empty() || is_function(name)) {
            return Err(format!("$({shown}) is no assignment; write $(NAME=task-create)"));
        }
        match source {
            b"task-create" if self.created => return Err("a module creates one task".into()),
            b"task-create" => self.created = true,
            b"task-resume" | b"prompt-task-resume" if targets.is_empty() => {
                self.module.resumed = true;
            }
            b"ramdisk-create" if targets.is_empty() => self.is_ramdisk = true,
            _ if targets.is_empty() || is_function(source) => {
                return Err(format!(
                    "$({shown}) is unknown; there are task-create, task-resume, \
                     prompt-task-resume and ramdisk-create"
                ));
            }
            _ => {}
        }
        for target in targets {
            let value = match source {
                b"task-create" => Value::Known(Piece::TaskPort(index)),
                _ => Value::Variable(source.to_vec()),
            };
            variables.insert(target.to_vec(), value);
        }
        Ok(())
    }

    fn resolve(mut self, variables: &Variables, budget: &mut usize) -> Result<Module, Mistake> {
        for (line, values) in &self.arguments {
            let pieces = values.iter().map(|value| look_up(value, variables, budget));
            let pieces =
                pieces.collect::<Result<_, _>>().map_err(|why| Mistake::new(*line, why))?;
            self.module.arguments.push(pieces);
        }
        Ok(self.module)
    }
}

fn is_function(name: &[u8]) -> bool {
    matches!(name, b"task-create" | b"task-resume" | b"prompt-task-resume" | b"ramdisk-create")
}

/// What stands before `end`, and what after.
fn enclosed<'a>(text: &'a [u8], end: u8, word: &Word) -> Result<(&'a [u8], &'a [u8]), String> {
    match text.iter().position(|&byte| byte == end) {
        Some(at) => Ok((&text[..at], &text[at + 1..])),
        None => Err(format!("{} lacks its closing {}", printable(&word.text), char::from(end))),
    }
}

fn look_up<'a>(
    mut value: &'a Value,
    variables: &'a Variables,
    budget: &mut usize,
) -> Result<Piece, String> {
    for _ in 0..64 {
        match value {
            Value::Known(piece) => {
                let size = if let Piece::Text(text) = piece { text.len() } else { 0 };
                *budget = budget.checked_sub(size).ok_or("the arguments are too long")?;
                return Ok(piece.clone());
            }
            Value::Variable(name) => {
                value = variables.get(name).ok_or_else(|| {
                    format!(
                        "${{{0}}} is not defined; give a module '$({0}=task-create)', \
                         or the multiboot line {0}=VALUE",
                        printable(name)
                    )
                })?;
            }
        }
    }
    Err("variables are defined by each other".into())
}
