//! The XML form of SRGS. The parser expands no entity of a document's own and opens no file.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::builder::{Builder, Repeat, Sequence};
use super::{Cfg, CfgError, Result, Symbol, excerpt};

pub(super) const EXTERNAL: &str =
    "other grammars and files are never read: copy their rules into this one";
pub(super) const DTMF: &str =
    "this is a grammar of keypad tones, and only voice grammars are supported";
pub(super) const LEXICON: &str = "a lexicon that a grammar names is not read";

struct Element {
    at: usize,
    name: String,
    attributes: Vec<(String, String)>,
}

impl Element {
    fn get(&self, wanted: &str) -> Option<&str> {
        self.attributes.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.trim())
    }
}

struct Parser<'a> {
    reader: Reader<&'a [u8]>,
    builder: Builder<'a>,
}

pub(super) fn parse(source: &str) -> Result<Cfg> {
    let mut parser = Parser { reader: Reader::from_str(source), builder: Builder::new(source) };
    parser.reader.config_mut().expand_empty_elements = true;
    let grammar = parser.next(None)?.1.filter(|element| element.name == "grammar");
    let grammar = grammar.ok_or_else(|| parser.builder.error(0, "expected a <grammar> element"))?;
    if grammar.get("mode").is_some_and(|mode| mode.eq_ignore_ascii_case("dtmf")) {
        return Err(parser.builder.error(grammar.at, DTMF));
    }
    parser.builder.set_language(grammar.get("xml:lang"));
    let root = grammar.get("root").map(|name| parser.builder.named(name, grammar.at));
    parser.builder.set_tag_format(grammar.get("tag-format").unwrap_or_default());
    let mut public = Vec::new();
    while let Some(element) = parser.next_child(&grammar)? {
        match element.name.as_str() {
            "rule" => {
                let name = element
                    .get("id")
                    .ok_or_else(|| parser.builder.error(element.at, "a <rule> needs an id"))?;
                let rule = parser.builder.define(name, element.at)?;
                public.extend((element.get("scope") == Some("public")).then_some(rule));
                let body = parser.sequence(&element)?;
                parser.builder.add(rule, 0.0, body)?;
            }
            "lexicon" => parser.text(&element).map(|_| parser.builder.warn(LEXICON.to_owned()))?,
            "meta" | "metadata" | "tag" => drop(parser.text(&element)?),
            _ => return Err(parser.misplaced(&element, &grammar)),
        }
    }
    if let Some(extra) = parser.next(None)?.1 {
        return Err(parser.builder.error(extra.at, "there is more after the <grammar> element"));
    }
    parser.builder.finish(root.map_or(public, |root| vec![root]))
}

impl Parser<'_> {
    fn misplaced(&self, element: &Element, parent: &Element) -> CfgError {
        self.builder.error(
            element.at,
            format!("<{}> is not allowed in <{}>", excerpt(&element.name), parent.name),
        )
    }

    fn element(start: &BytesStart, at: usize) -> quick_xml::Result<Element> {
        let attribute =
            |attribute: std::result::Result<quick_xml::events::attributes::Attribute, _>| {
                let attribute = attribute.map_err(quick_xml::Error::InvalidAttr)?;
                let value = quick_xml::escape::unescape(&attribute.value)?.into_owned();
                Ok((attribute.key.as_ref().to_owned(), value))
            };
        let attributes = start
            .attributes()
            .with_checks(false)
            .map(attribute)
            .collect::<quick_xml::Result<_>>()?;
        Ok(Element { at, name: start.local_name().as_ref().to_lowercase(), attributes })
    }

    /// The text up to the next child of `parent`, and that child. None when `parent` ends.
    fn next(&mut self, parent: Option<&Element>) -> Result<(String, Option<Element>)> {
        let mut text = String::new();
        loop {
            let at = self.reader.buffer_position() as usize;
            let event = self.reader.read_event();
            let fault = |problem: &dyn ToString| {
                self.builder.error(at, problem.to_string().chars().take(200).collect::<String>())
            };
            match event.map_err(|error| fault(&error))? {
                Event::Start(start) => {
                    return Ok((
                        text,
                        Some(Self::element(&start, at).map_err(|error| fault(&error))?),
                    ));
                }
                Event::Text(part) => text.push_str(&part),
                Event::CData(part) => text.push_str(&part),
                Event::GeneralRef(name) => {
                    match (name.resolve_char_ref(), resolve_xml_entity(&name)) {
                        (Ok(Some(character)), _) => text.push(character),
                        (_, Some(known)) => text.push_str(known),
                        _ => {
                            return Err(fault(&format!(
                                "the entity &{}; is not one of XML's own, and is never expanded",
                                excerpt(&name)
                            )));
                        }
                    }
                }
                Event::Eof => {
                    return parent.map_or(Ok((text, None)), |open| {
                        Err(self.builder.error(open.at, "this element is never closed"))
                    });
                }
                Event::End(_) => return Ok((text, None)),
                _ => {}
            }
        }
    }

    /// For an element that holds only elements.
    fn next_child(&mut self, parent: &Element) -> Result<Option<Element>> {
        let at = self.reader.buffer_position() as usize;
        match self.next(Some(parent))? {
            (text, child) if text.trim().is_empty() => Ok(child),
            (text, _) => {
                let at = at + text.len() - text.trim_start().len();
                Err(self
                    .builder
                    .error(at, format!("words are not allowed directly in <{}>", parent.name)))
            }
        }
    }

    /// All the text in an element.
    fn text(&mut self, element: &Element) -> Result<String> {
        let (mut all, mut depth) = (String::new(), 1);
        while depth > 0 {
            let (text, child) = self.next(Some(element))?;
            all.push_str(&text);
            depth += if child.is_some() { 1 } else { -1 };
        }
        Ok(all)
    }

    fn sequence(&mut self, parent: &Element) -> Result<Sequence> {
        self.builder.enter(parent.at)?;
        let mut sequence = Vec::new();
        loop {
            let (text, child) = self.next(Some(parent))?;
            sequence.extend(self.builder.words(&text.replace('"', " ")));
            let Some(element) = child else { break };
            sequence.extend(match element.name.as_str() {
                "item" => self.item(&element)?,
                "one-of" => self.one_of(&element)?,
                "ruleref" => self.reference(&element)?,
                "token" => self.text(&element).map(|text| self.builder.words(&text))?,
                "tag" => self.text(&element).map(|text| vec![self.builder.tag(&text)])?,
                "example" => self.text(&element).map(|_| Vec::new())?,
                _ => return Err(self.misplaced(&element, parent)),
            });
            sequence.extend(self.own_tag(&element));
        }
        self.builder.leave();
        Ok(sequence)
    }

    /// Drafts of SRGS gave a tag as an attribute, and many grammars still do.
    fn own_tag(&mut self, element: &Element) -> Option<Symbol> {
        element.get("tag").map(|text| self.builder.tag(text))
    }

    fn item(&mut self, item: &Element) -> Result<Sequence> {
        let is_known = |name: &str| {
            name.contains(':')
                || ["repeat", "repeat-prob", "weight", "tag", "xmlns"].contains(&name)
        };
        if let Some((name, _)) = item.attributes.iter().find(|(name, _)| !is_known(name)) {
            return Err(self.builder.error(
                item.at,
                format!(
                    "an <item> has repeat, repeat-prob, weight and tag, but no {:?}",
                    excerpt(name)
                ),
            ));
        }
        let body = self.sequence(item)?;
        let Some(counts) = item.get("repeat") else { return Ok(body) };
        match Repeat::parse(counts, item.get("repeat-prob")) {
            Some(repeat) => self.builder.repeat(body, repeat, item.at),
            None => Err(self
                .builder
                .error(item.at, "repeat must be n, n-m or n-, and repeat-prob from 0 to 1")),
        }
    }

    fn one_of(&mut self, parent: &Element) -> Result<Sequence> {
        let mut choices = Vec::new();
        while let Some(item) = self.next_child(parent)? {
            if item.name != "item" {
                return Err(self.misplaced(&item, parent));
            }
            let weight =
                item.get("weight").map_or(Ok(1.0), |text| self.builder.weight(text, item.at))?;
            let mut body = self.item(&item)?;
            body.extend(self.own_tag(&item));
            choices.push((weight, body));
        }
        if choices.is_empty() {
            return Err(self.builder.error(parent.at, "a <one-of> needs an <item>"));
        }
        self.builder.group(choices)
    }

    fn reference(&mut self, element: &Element) -> Result<Sequence> {
        self.text(element)?;
        let name = match (element.get("special"), element.get("uri")) {
            (Some(name), None) => name,
            (None, Some(uri)) => {
                uri.strip_prefix('#').ok_or_else(|| self.builder.error(element.at, EXTERNAL))?
            }
            _ => {
                return Err(self
                    .builder
                    .error(element.at, "a <ruleref> needs either a uri or special"));
            }
        };
        self.builder.reference(name, element.at)
    }
}
