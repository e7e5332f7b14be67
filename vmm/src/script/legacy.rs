//! GRUB Legacy's `menu.lst`. It has no quotes and no variables, and a module's file is its name.

use super::{Boot, Mistake, Naming, Word};

fn is_blank(byte: &u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

/// The words of each line that has any. A backslash continues a line.
fn commands(text: &[u8]) -> Vec<Vec<Word>> {
    let (mut commands, mut command) = (Vec::new(), Vec::new());
    for (line, text) in (1..).zip(text.split(|&byte| byte == b'\n')) {
        let mut text = text.trim_ascii();
        let is_continued = text.ends_with(b"\\");
        text = &text[..text.len() - usize::from(is_continued)];
        if command.is_empty() {
            if matches!(text, [] | [b'#', ..]) {
                continue;
            }
            let end = text.iter().position(|byte| is_blank(byte) || *byte == b'=');
            let (name, rest) = text.split_at(end.unwrap_or(text.len()));
            command.push(Word { line, text: name.to_vec() });
            text = rest.trim_ascii_start();
            text = text.strip_prefix(b"=").unwrap_or(text);
        }
        let words = text.split(is_blank).filter(|word| !word.is_empty());
        command.extend(words.map(|word| Word { line, text: word.to_vec() }));
        if !is_continued {
            commands.push(std::mem::take(&mut command));
        }
    }
    commands.extend((!command.is_empty()).then_some(command));
    commands
}

/// What a Legacy file boots, or `None` for a file that is not one.
pub(super) fn run(text: &[u8]) -> Option<Result<Boot, Mistake>> {
    let commands = commands(text);
    let has = |names: &[&str]| commands.iter().any(|it| names.iter().any(|name| it[0].is(name)));
    // Legacy would pass the quotes on, and GNU Mach then see no call.
    let quotes_calls = commands.iter().flatten().any(|word| word.text.starts_with(b"'$("));
    let is_legacy = has(&["title", "kernel"]) && !has(&["menuentry", "multiboot", "multiboot2"]);
    (is_legacy && !quotes_calls).then(|| choose(&commands))
}

fn choose(commands: &[Vec<Word>]) -> Result<Boot, Mistake> {
    let mut sections = commands.split(|command| command[0].is("title"));
    let settings = sections.next().unwrap_or_default();
    let entries: Vec<_> = sections.collect();
    let Some(first) = entries.first() else { return boot(settings) };
    let Some(default) = settings.iter().rfind(|command| command[0].is("default")) else {
        let mut boots = entries.iter().map(|entry| boot(entry));
        let found = boots.find(|boot| !boot.as_ref().is_ok_and(|boot| boot.modules.is_empty()));
        return found.unwrap_or_else(|| Ok(Boot::default()));
    };
    let line = default[0].line;
    let number = default.get(1).and_then(|word| str::from_utf8(&word.text).ok()?.parse().ok());
    let number: usize = number
        .ok_or_else(|| Mistake::new(line, "the default is not in this file; give its number"))?;
    boot(entries.get(number).unwrap_or(first))?.check_default(line)
}

fn boot(entry: &[Vec<Word>]) -> Result<Boot, Mistake> {
    let mut boot = Boot { naming: Naming::File, ..Boot::default() };
    for command in entry.iter().take_while(|command| !command[0].is("boot")) {
        boot.load(command)?;
    }
    Ok(boot)
}
