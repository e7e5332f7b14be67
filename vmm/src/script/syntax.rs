//! The syntax of GRUB 2's scripts: quoting, variables, comments, continued lines and blocks.

use std::rc::Rc;

use super::Mistake;

/// How deep blocks may lie in each other.
const DEEPEST: usize = 32;

#[derive(Debug)]
pub(super) enum Part {
    Text(Vec<u8>),
    Variable { name: Vec<u8>, quoted: bool },
}

/// A word without its quotes, and the line on which it starts.
#[derive(Debug)]
pub(super) struct Template {
    pub(super) line: usize,
    pub(super) parts: Vec<Part>,
}

pub(super) type Block = Vec<Statement>;

#[derive(Debug)]
pub(super) enum Statement {
    /// Never empty.
    Command(Vec<Template>),
    /// Each condition with what it guards. That of `else` is empty.
    If(Vec<(Block, Block)>),
    /// The condition and the body of `for`, `while` or `until`.
    Loop(Block),
    /// `menuentry`, `submenu` or `function`, with its arguments.
    Definition(Vec<Template>, Rc<Block>),
}

pub(super) struct Script {
    pub(super) statements: Block,
    /// Whether it has `$(task-create)` or the like outside single quotes, which GRUB 2 rejects.
    pub(super) is_loose: bool,
}

/// A text that another includes counts as standing on that one's line.
pub(super) fn parse(text: &[u8], included_on: Option<usize>) -> Result<Script, Mistake> {
    let (line, counts_lines) = (included_on.unwrap_or(1), included_on.is_none());
    let mut lexer = Lexer { rest: text, line, counts_lines, is_loose: false };
    let (statements, _) = lexer.block(&[], 0)?;
    Ok(Script { statements, is_loose: lexer.is_loose })
}

pub(super) fn is_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(in_name)
}

fn in_name(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

impl Template {
    /// Its text, or nothing if it has a variable.
    pub(super) fn keyword(&self) -> &[u8] {
        if let [Part::Text(text)] = &self.parts[..] { text } else { &[] }
    }

    fn push(&mut self, bytes: impl IntoIterator<Item = u8>) {
        match self.parts.last_mut() {
            Some(Part::Text(text)) => text.extend(bytes),
            _ => self.parts.push(Part::Text(bytes.into_iter().collect())),
        }
    }
}

struct Lexer<'a> {
    rest: &'a [u8],
    line: usize,
    counts_lines: bool,
    is_loose: bool,
}

impl Lexer<'_> {
    fn next(&mut self) -> Option<u8> {
        let byte = *self.rest.split_off_first()?;
        self.line += usize::from(byte == b'\n' && self.counts_lines);
        Some(byte)
    }

    /// Skips a backslash that ends its line. Blanks after it are invisible, so they are forgiven.
    fn skip_continuation(&mut self) -> bool {
        let Some(after) = self.rest.strip_prefix(b"\\") else { return false };
        let blanks = after.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        let continued = matches!(after.get(blanks), None | Some(b'\n'));
        if continued {
            self.rest = &after[blanks..];
            self.next();
        }
        continued
    }

    /// The statements up to one of `ends`, and which that was. Without any, up to the file's end.
    fn block(
        &mut self,
        ends: &[&'static str],
        depth: usize,
    ) -> Result<(Block, &'static str), Mistake> {
        let (start, mut block) = (self.line, Block::new());
        if depth > DEEPEST {
            return Err(Mistake::new(start, "the blocks are nested too deeply"));
        }
        loop {
            let Some(first) = self.first_word()? else {
                let Some(end) = ends.last() else { return Ok((block, "")) };
                return Err(Mistake::new(start, format!("this block lacks its `{end}`")));
            };
            if let Some(end) = ends.iter().find(|end| end.as_bytes() == first.keyword()) {
                return Ok((block, end));
            }
            block.push(self.statement(first, depth + 1)?);
        }
    }

    fn statement(&mut self, first: Template, depth: usize) -> Result<Statement, Mistake> {
        let line = first.line;
        Ok(match first.keyword() {
            b"if" => {
                let (mut branches, mut end) = (Vec::new(), "elif");
                while end == "elif" {
                    let (condition, _) = self.block(&["then"], depth)?;
                    let body;
                    (body, end) = self.block(&["elif", "else", "fi"], depth)?;
                    branches.push((condition, body));
                }
                if end == "else" {
                    branches.push((Block::new(), self.block(&["fi"], depth)?.0));
                }
                Statement::If(branches)
            }
            keyword @ (b"for" | b"while" | b"until") => {
                while keyword == b"for" && self.word(false)?.is_some() {}
                let (mut block, _) = self.block(&["do"], depth)?;
                block.extend(self.block(&["done"], depth)?.0);
                Statement::Loop(block)
            }
            b"menuentry" | b"submenu" | b"function" => {
                let words = self.words(first, true)?;
                self.skip_to_statement();
                if self.next() != Some(b'{') {
                    return Err(Mistake::new(line, "this block lacks its `{`"));
                }
                Statement::Definition(words, Rc::new(self.block(&["}"], depth)?.0))
            }
            end @ (b"}" | b"then" | b"elif" | b"else" | b"fi" | b"do" | b"done") => {
                let end = String::from_utf8_lossy(end);
                return Err(Mistake::new(line, format!("`{end}` belongs to no block")));
            }
            _ => Statement::Command(self.words(first, false)?),
        })
    }

    fn skip_blanks(&mut self) {
        while self.skip_continuation()
            || matches!(self.rest, [b' ' | b'\t', ..]) && self.next().is_some()
        {}
        if self.rest.starts_with(b"#") {
            while !matches!(self.rest, [] | [b'\n', ..]) {
                self.next();
            }
        }
    }

    fn skip_to_statement(&mut self) {
        self.skip_blanks();
        while let [b'\n' | b';', ..] = self.rest {
            self.next();
            self.skip_blanks();
        }
    }

    fn first_word(&mut self) -> Result<Option<Template>, Mistake> {
        self.skip_to_statement();
        self.word(false)
    }

    fn words(&mut self, first: Template, until_brace: bool) -> Result<Vec<Template>, Mistake> {
        let rest = std::iter::from_fn(|| self.word(until_brace).transpose());
        [Ok(first)].into_iter().chain(rest).collect()
    }

    /// The command's next word.
    fn word(&mut self, until_brace: bool) -> Result<Option<Template>, Mistake> {
        self.skip_blanks();
        let mut word = Template { line: self.line, parts: Vec::new() };
        loop {
            while self.skip_continuation() {}
            match self.rest {
                [] | [b' ' | b'\t' | b'\n' | b';', ..] => break,
                [b'{', ..] if until_brace => break,
                _ => {}
            }
            match self.next() {
                Some(quote @ (b'\'' | b'"')) => self.quoted(quote, &mut word)?,
                Some(b'\\') => word.push(self.next()),
                Some(b'$') => self.variable(false, &mut word),
                byte => word.push(byte),
            }
        }
        Ok((!word.parts.is_empty()).then_some(word))
    }

    /// Reads what follows a `$`.
    fn variable(&mut self, quoted: bool, word: &mut Template) {
        let braces = usize::from(self.rest.starts_with(b"{"));
        let length = match self.rest[braces..] {
            [b'?' | b'#' | b'@' | b'*', ..] => 1,
            ref rest => rest.iter().take_while(|byte| in_name(byte)).count(),
        };
        let (name, after) = self.rest[braces..].split_at(length);
        if name.is_empty() || braces == 1 && !after.starts_with(b"}") {
            self.is_loose |= matches!(self.rest, [b'{' | b'(', ..]);
            return word.push([b'$']);
        }
        word.parts.push(Part::Variable { name: name.to_vec(), quoted });
        self.rest = &after[braces..];
    }

    fn quoted(&mut self, quote: u8, word: &mut Template) -> Result<(), Mistake> {
        let line = self.line;
        word.push([]);
        loop {
            while quote == b'"' && self.skip_continuation() {}
            match self.next() {
                // GRUB would read on, and so blame a later line for a forgotten quote.
                None | Some(b'\n') => {
                    let problem = format!("a {} is not closed on this line", char::from(quote));
                    return Err(Mistake::new(line, problem));
                }
                Some(byte) if byte == quote => return Ok(()),
                Some(b'\\') if quote == b'"' && matches!(self.rest, [b'$' | b'"' | b'\\', ..]) => {
                    word.push(self.next());
                }
                Some(b'$') if quote == b'"' => self.variable(true, word),
                byte => word.push(byte),
            }
        }
    }
}
