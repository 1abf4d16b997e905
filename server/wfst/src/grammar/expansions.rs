//! JSGF and the ABNF form of SRGS, which share most of their syntax.

use super::builder::{Builder, Repeat, Sequence};
use super::scanner::Scanner;
use super::xml::{DTMF, EXTERNAL, LEXICON};
use super::{Cfg, CfgError, Result, excerpt};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Jsgf,
    Abnf,
}

struct Parser<'a> {
    dialect: Dialect,
    scanner: Scanner<'a>,
    builder: Builder<'a>,
    /// A JSGF grammar's own name, by which it may qualify its rules.
    name: &'a str,
    root: Option<u32>,
    public: Vec<u32>,
}

pub(super) fn parse(source: &str, dialect: Dialect) -> Result<Cfg> {
    let (scanner, builder) = (Scanner::new(source), Builder::new(source));
    let mut parser = Parser { dialect, scanner, builder, name: "", root: None, public: Vec::new() };
    if parser.scanner.eat("#") {
        let header = parser.scanner.peek().lines().next().unwrap_or_default();
        if dialect == Dialect::Jsgf {
            // The header is its name, a version, an encoding and a locale.
            parser
                .builder
                .set_language(header.split(';').next().and_then(|it| it.split_whitespace().nth(3)));
        }
        match header.contains(';') {
            true => drop(parser.scanner.until(";", false)),
            false => parser.scanner.skip_line(),
        }
    }
    while !parser.scanner.peek().is_empty() {
        parser.statement()?;
    }
    parser.builder.finish(parser.root.map_or(parser.public, |root| vec![root]))
}

impl<'a> Parser<'a> {
    fn unexpected(&mut self, wanted: &str) -> CfgError {
        let found = match self.scanner.peek().split_whitespace().next() {
            Some(text) if text.starts_with("/*") => "a comment that is never closed".to_owned(),
            Some(text) => format!("{:?}", excerpt(text)),
            None => "the end".to_owned(),
        };
        self.builder.error(self.scanner.at(), format!("expected {wanted}, but found {found}"))
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.scanner.eat(token) { Ok(()) } else { Err(self.unexpected(&format!("\"{token}\""))) }
    }

    fn token(&mut self) -> &'a str {
        self.scanner.token(match self.dialect {
            Dialect::Jsgf => ";=|*+<>()[]{}/\"",
            Dialect::Abnf => ";=|*+<>()[]{}/\"$!?",
        })
    }

    /// The text between `open` and `close`, if it comes next.
    fn enclosed(&mut self, open: &str, close: &str) -> Result<Option<String>> {
        let at = self.scanner.at();
        if self.scanner.peek().starts_with("/*") || !self.scanner.eat(open) {
            return Ok(None);
        }
        let text = self.scanner.until(close, self.dialect == Dialect::Jsgf);
        text.map(Some).ok_or_else(|| self.builder.error(at, format!("this {open} is never closed")))
    }

    fn tag(&mut self) -> Result<Option<String>> {
        match self.dialect == Dialect::Abnf && self.scanner.peek().starts_with("{!{") {
            true => self.enclosed("{!{", "}!}"),
            false => self.enclosed("{", "}"),
        }
    }

    fn rule_name(&mut self) -> Result<Option<String>> {
        let at = self.scanner.at();
        let name = match self.dialect {
            Dialect::Jsgf => {
                self.enclosed("<", ">")?.map(|name| match name.trim().rsplit_once('.') {
                    Some((own, rule))
                        if own == self.name || self.name.ends_with(&format!(".{own}")) =>
                    {
                        rule.to_owned()
                    }
                    _ => name.trim().to_owned(),
                })
            }
            Dialect::Abnf => match self.enclosed("$<", ">")? {
                Some(uri) => Some(
                    uri.strip_prefix('#')
                        .ok_or_else(|| self.builder.error(at, EXTERNAL))?
                        .to_owned(),
                ),
                None => self.scanner.eat("$").then(|| self.token().to_owned()),
            },
        };
        if name.as_ref().is_some_and(|name| name.is_empty() || name.contains(char::is_whitespace)) {
            return Err(self.builder.error(at, "a rule's name must be one word"));
        }
        Ok(name)
    }

    fn required_rule_name(&mut self) -> Result<String> {
        let form = if self.dialect == Dialect::Jsgf { "a rule's <name>" } else { "a rule's $name" };
        self.rule_name()?.ok_or_else(|| self.unexpected(form))
    }

    fn statement(&mut self) -> Result<()> {
        use Dialect::{Abnf, Jsgf};
        let at = self.scanner.at();
        let keyword = self.token();
        match (keyword.to_lowercase().as_str(), self.dialect) {
            ("", Abnf) if self.tag()?.is_some() => {}
            ("" | "private", _) => drop(self.definition()?),
            ("public", _) => {
                let rule = self.definition()?;
                self.public.push(rule);
            }
            ("grammar", Jsgf) => self.name = self.token(),
            ("import", Jsgf) => return Err(self.builder.error(at, EXTERNAL)),
            ("root", Abnf) => {
                let name = self.required_rule_name()?;
                self.root = Some(self.builder.named(&name, at));
            }
            ("mode", Abnf) if self.token().eq_ignore_ascii_case("dtmf") => {
                return Err(self.builder.error(at, DTMF));
            }
            ("language", Abnf) => {
                let tag = self.token();
                self.builder.set_language(Some(tag));
                while self.declared_value()? {}
            }
            (name @ ("mode" | "tag-format" | "base" | "lexicon" | "meta" | "http-equiv"), Abnf) => {
                if name == "lexicon" {
                    self.builder.warn(LEXICON.to_owned());
                }
                if name == "tag-format"
                    && let Some(format) = self.enclosed("<", ">")?
                {
                    self.builder.set_tag_format(&format);
                }
                while self.declared_value()? {}
            }
            _ => {
                return Err(self.builder.error(
                    at,
                    format!("expected a rule or a declaration, but found {:?}", excerpt(keyword)),
                ));
            }
        }
        self.expect(";")
    }

    /// Passes over one value of a declaration that changes nothing here. False if none is left.
    fn declared_value(&mut self) -> Result<bool> {
        for (open, close) in [("\"", "\""), ("'", "'"), ("<", ">")] {
            if self.enclosed(open, close)?.is_some() {
                return Ok(true);
            }
        }
        Ok(!self.token().is_empty())
    }

    fn definition(&mut self) -> Result<u32> {
        let (at, name) = (self.scanner.at(), self.required_rule_name()?);
        let rule = self.builder.define(&name, at)?;
        self.expect("=")?;
        let choices = self.choices()?;
        self.builder.add_choices(rule, choices).map(|()| rule)
    }

    fn choices(&mut self) -> Result<Vec<(f32, Sequence)>> {
        let mut choices = Vec::new();
        loop {
            let at = self.scanner.at();
            let weight =
                self.enclosed("/", "/")?.map_or(Ok(1.0), |text| self.builder.weight(&text, at))?;
            let mut sequence =
                self.item()?.ok_or_else(|| self.unexpected("a word, a rule or a group"))?;
            while let Some(item) = self.item()? {
                sequence.extend(item);
            }
            choices.push((weight, sequence));
            if !self.scanner.eat("|") {
                return Ok(choices);
            }
        }
    }

    fn group(&mut self, at: usize, close: &str) -> Result<Sequence> {
        if self.dialect == Dialect::Abnf && self.scanner.eat(close) {
            return Ok(Vec::new());
        }
        self.builder.enter(at)?;
        let choices = self.choices()?;
        self.builder.leave();
        self.expect(close)?;
        self.builder.group(choices)
    }

    fn item(&mut self) -> Result<Option<Sequence>> {
        let at = self.scanner.at();
        let mut item = if self.scanner.eat("(") {
            self.group(at, ")")?
        } else if self.scanner.eat("[") {
            let body = self.group(at, "]")?;
            self.builder.repeat(body, Repeat::new(0, Some(1)), at)?
        } else if let Some(name) = self.rule_name()? {
            self.builder.reference(&name, at)?
        } else if let Some(text) = self.tag()? {
            vec![self.builder.tag(&text)]
        } else if let Some(text) = self.enclosed("\"", "\"")? {
            self.builder.words(&text)
        } else {
            match self.token() {
                "" => return Ok(None),
                word => self.builder.words(word),
            }
        };
        loop {
            let at = self.scanner.at();
            if self.dialect == Dialect::Abnf && self.scanner.eat("!") {
                let _language = self.token();
            } else if self.dialect == Dialect::Jsgf
                && let Some(text) = self.tag()?
            {
                item.push(self.builder.tag(&text));
            } else if let Some(repeat) = self.repeat(at)? {
                item = self.builder.repeat(item, repeat, at)?;
            } else {
                return Ok(Some(item));
            }
        }
    }

    fn repeat(&mut self, at: usize) -> Result<Option<Repeat>> {
        if self.dialect == Dialect::Jsgf {
            let least = ["*", "+"].into_iter().position(|operator| self.scanner.eat(operator));
            return Ok(least.map(|least| Repeat::new(least as u32, None)));
        }
        let Some(text) = self.enclosed("<", ">")? else { return Ok(None) };
        let mut parts = text.split('/');
        let repeat = Repeat::parse(parts.next().unwrap_or_default(), parts.next());
        repeat.map(Some).ok_or_else(|| {
            self.builder.error(at, "a repeat is <n>, <n-m> or <n->, and may end in a /probability/")
        })
    }
}
