//! A cursor over text with C-style comments.

pub(super) struct Scanner<'a> {
    source: &'a str,
    rest: &'a str,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(source: &'a str) -> Self {
        Self { source, rest: source }
    }

    /// What follows any space and comments. A comment that is never closed is not passed over.
    pub(super) fn peek(&mut self) -> &'a str {
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.starts_with("//") {
                self.skip_line();
            } else if let Some((_, after)) =
                self.rest.strip_prefix("/*").and_then(|it| it.split_once("*/"))
            {
                self.rest = after;
            } else {
                return self.rest;
            }
        }
    }

    /// The offset of the next token.
    pub(super) fn at(&mut self) -> usize {
        self.source.len() - self.peek().len()
    }

    pub(super) fn skip_line(&mut self) {
        self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest);
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        self.peek().strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// The characters up to a space or one of `stops`.
    pub(super) fn token(&mut self, stops: &str) -> &'a str {
        let rest = self.peek();
        let length =
            rest.find(|c: char| c.is_whitespace() || stops.contains(c)).unwrap_or(rest.len());
        let token;
        (token, self.rest) = rest.split_at(length);
        token
    }

    /// The text up to `close`, which is passed over. With `escapes`, a backslash protects what follows it.
    pub(super) fn until(&mut self, close: &str, escapes: bool) -> Option<String> {
        let (mut text, mut rest) = (String::new(), self.rest.chars());
        while !rest.as_str().starts_with(close) {
            let next = rest.next()?;
            text.push(if escapes && next == '\\' { rest.next()? } else { next });
        }
        self.rest = &rest.as_str()[close.len()..];
        Some(text)
    }
}
