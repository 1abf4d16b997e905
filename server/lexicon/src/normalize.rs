//! Text normalisation: how English speakers read numerals and symbols aloud, and which tokens are not speech.
//!
//! Grammars, training transcripts and the transcripts of a speaker's job all go through here.

/// The most readings of one token.
const MOST_READINGS: usize = 6;
/// A longer token has none.
const LONGEST_TOKEN: usize = 100;

const UNITS: [&str; 20] = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
];
const TENS: [&str; 8] =
    ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"];
const SCALES: [(u64, &str); 4] =
    [(1_000_000_000, "billion"), (1_000_000, "million"), (1000, "thousand"), (100, "hundred")];
const IRREGULAR_ORDINALS: [(&str, &str); 7] = [
    ("one", "first"),
    ("two", "second"),
    ("three", "third"),
    ("five", "fifth"),
    ("eight", "eighth"),
    ("nine", "ninth"),
    ("twelve", "twelfth"),
];
const SYMBOLS: [(char, &[&str]); 7] = [
    ('&', &["and"]),
    ('%', &["percent"]),
    ('+', &["plus"]),
    ('@', &["at"]),
    ('=', &["equals"]),
    ('°', &["degrees"]),
    ('#', &["number", "pound", "hash"]),
];
const FRACTIONS: [(&str, &[&str]); 5] = [
    ("1/2", &["one half", "a half", "half"]),
    ("1/3", &["one third", "a third"]),
    ("2/3", &["two thirds"]),
    ("1/4", &["one quarter", "a quarter", "one fourth"]),
    ("3/4", &["three quarters", "three fourths"]),
];
/// Each sign with its unit and its hundredth, in the singular and the plural.
const CURRENCIES: [(char, [&str; 2], [&str; 2]); 3] = [
    ('$', ["dollar", "dollars"], ["cent", "cents"]),
    ('€', ["euro", "euros"], ["cent", "cents"]),
    ('£', ["pound", "pounds"], ["penny", "pence"]),
];

/// Whether a token notes a sound that is no word, as `[cough]` and `<noise>` do.
pub fn is_mark(token: &str) -> bool {
    [('[', ']'), ('<', '>')]
        .iter()
        .any(|&(open, close)| token.len() > 2 && token.starts_with(open) && token.ends_with(close))
}

/// The tokens of a text. A mark of several words, such as `[door slams]`, is one token.
pub fn tokens(text: &str) -> impl Iterator<Item = &str> {
    const LONGEST_MARK: usize = 40;
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let close = || rest.bytes().take(LONGEST_MARK).position(|byte| byte == b']');
        let start = rest.starts_with('[').then(close).flatten().unwrap_or(0);
        let end = rest[start..].find(char::is_whitespace).map_or(rest.len(), |at| start + at);
        let token;
        (token, rest) = rest.split_at(end);
        (!token.is_empty()).then_some(token)
    })
}

fn cardinal(number: u64, with_and: bool) -> String {
    let (head, rest) = match SCALES.iter().find(|scale| number >= scale.0) {
        Some((scale, name)) => {
            (format!("{} {name}", cardinal(number / scale, with_and)), number % scale)
        }
        None if number < 20 => return UNITS[number as usize].to_owned(),
        None => (TENS[number as usize / 10 - 2].to_owned(), number % 10),
    };
    match rest {
        0 => head,
        1..100 if with_and && number > 100 => format!("{head} and {}", cardinal(rest, true)),
        _ => format!("{head} {}", cardinal(rest, with_and)),
    }
}

fn ordinal(cardinal: &str) -> String {
    let (head, last) = cardinal.split_at(cardinal.rfind(' ').map_or(0, |space| space + 1));
    match (IRREGULAR_ORDINALS.iter().find(|it| it.0 == last), last.strip_suffix('y')) {
        (Some((_, irregular)), _) => format!("{head}{irregular}"),
        (None, Some(stem)) => format!("{head}{stem}ieth"),
        (None, None) => format!("{cardinal}th"),
    }
}

fn digit_by_digit(figures: &str, zero: &str) -> String {
    let name = |digit: u32| if digit == 0 { zero } else { UNITS[digit as usize] };
    Vec::from_iter(figures.chars().filter_map(|sign| sign.to_digit(10)).map(name)).join(" ")
}

/// As years, times and room numbers are read: "nineteen oh five".
fn in_pairs(head: u64, tail: u64, for_zero: &str) -> String {
    match tail {
        0 => format!("{} {for_zero}", cardinal(head, false)),
        1..10 => format!("{} oh {}", cardinal(head, false), cardinal(tail, false)),
        _ => format!("{} {}", cardinal(head, false), cardinal(tail, false)),
    }
}

/// The value of up to twelve figures, which may have commas between their thousands.
fn value(figures: &str) -> Option<u64> {
    let is_grouped = figures.split(',').skip(1).all(|group| group.len() == 3);
    let is_plain = figures.starts_with(|sign: char| sign.is_ascii_digit());
    figures
        .replace(',', "")
        .parse()
        .ok()
        .filter(|&it| is_grouped && is_plain && it < 1_000_000_000_000)
}

fn cardinals(number: u64) -> Vec<String> {
    let mut readings = vec![cardinal(number, false), cardinal(number, true)];
    readings.dedup();
    readings
}

/// A run of figures with nothing between them.
fn whole_number(figures: &str) -> Vec<String> {
    let spelled = ["zero", "oh"].map(|zero| digit_by_digit(figures, zero));
    let number = value(figures).filter(|_| figures.len() <= 6 && !figures.starts_with('0'));
    let Some(number) = number else { return spelled.into() };
    let mut readings = cardinals(number);
    if (100..10_000).contains(&number) && !number.is_multiple_of(1000) {
        let is_year = (1100..2000).contains(&number) || (2010..2100).contains(&number);
        readings.insert(
            if is_year { 0 } else { readings.len() },
            in_pairs(number / 100, number % 100, "hundred"),
        );
    }
    // Five figures or more with no commas are more often a code than an amount.
    let place = if number >= 10_000 && !number.is_multiple_of(1000) { 0 } else { readings.len() };
    readings.splice(place..place, spelled);
    readings
}

fn money(token: &str) -> Option<Vec<String>> {
    let (sign, unit, hundredth) =
        CURRENCIES.iter().find(|it| token.starts_with(it.0) || token.ends_with(it.0))?;
    let amount = token.trim_matches(*sign);
    let (whole, cents) = amount.split_once('.').unwrap_or((amount, "00"));
    let (whole, cents) = (value(whole)?, value(cents).filter(|_| cents.len() == 2)?);
    let counted = |count: u64, names: &[&str; 2]| {
        Vec::from_iter(
            cardinals(count).iter().map(|it| format!("{it} {}", names[usize::from(count != 1)])),
        )
    };
    Some(match (whole, cents) {
        (_, 0) => counted(whole, unit),
        (0, _) => counted(cents, hundredth),
        _ => {
            let units = counted(whole, unit).swap_remove(0);
            let small = counted(cents, hundredth).swap_remove(0);
            vec![
                format!("{units} {small}"),
                format!("{units} and {small}"),
                in_pairs(whole, cents, ""),
            ]
        }
    })
}

/// Figures with commas, points or colons among them. None if they are no amount, decimal or time.
fn punctuated_number(text: &str) -> Option<Vec<String>> {
    if let Some((hours, minutes)) = text.split_once(':') {
        let hours = value(hours).filter(|&it| it <= 24)?;
        let minutes = value(minutes).filter(|&it| it < 60 && minutes.len() == 2)?;
        let endings: &[&str] = if minutes == 0 { &["o'clock", ""] } else { &[""] };
        return Some(
            endings
                .iter()
                .map(|ending| in_pairs(hours, minutes, ending).trim().to_owned())
                .collect(),
        );
    }
    match text.split_once('.') {
        Some((whole, fraction)) if fraction.bytes().all(|byte| byte.is_ascii_digit()) => {
            let whole = cardinal(value(whole)?, false);
            Some(
                ["zero", "oh"]
                    .map(|zero| format!("{whole} point {}", digit_by_digit(fraction, zero)))
                    .into(),
            )
        }
        Some(_) => None,
        None => value(text).map(cardinals),
    }
}

/// The readings of a token that is a negative number, a bare decimal, a common fraction or a decade.
fn special_number(token: &str) -> Option<Vec<String>> {
    if let Some(number) = token.strip_prefix(['-', '−']) {
        let readings = special_number(number).or_else(|| punctuated_number(number))?;
        return Some(["minus", "negative"].map(|sign| format!("{sign} {}", readings[0])).into());
    }
    if token.starts_with('.') {
        let readings = punctuated_number(&format!("0{token}"))?;
        return Some(readings.iter().map(|it| it["zero ".len()..].to_owned()).collect());
    }
    if let Some((_, readings)) = FRACTIONS.iter().find(|it| it.0 == token) {
        return Some(readings.iter().map(|&it| it.to_owned()).collect());
    }
    let figures = token.strip_suffix('s')?.trim_matches('\'');
    value(figures).filter(|it| (10..2100).contains(it) && it.is_multiple_of(10))?;
    let singular = whole_number(figures).swap_remove(0);
    Some(vec![singular.strip_suffix('y').map_or(format!("{singular}s"), |it| format!("{it}ies"))])
}

/// The readings of the first piece of some text, and the text after that piece.
fn first_piece(text: &str, is_code: bool) -> Option<(Vec<String>, &str)> {
    let run = |belongs: fn(char) -> bool| {
        text.split_at(text.find(|sign| !belongs(sign)).unwrap_or(text.len()))
    };
    let first = text.chars().next()?;
    if first.is_alphabetic() {
        let (word, rest) = run(|sign| sign.is_alphabetic() || sign == '\'');
        // A few letters beside figures or a symbol are an abbreviation, as in "at&t" and "5pm".
        let letters = Vec::from_iter(word.chars().map(String::from)).join(" ");
        let has_vowel = word.contains(['a', 'e', 'i', 'o', 'u', 'y']);
        let is_link = ["in", "to", "on", "by", "of"].contains(&word) && rest.starts_with('-');
        let is_short = word.len() <= 2 && !is_link || word.len() == 3 && !has_vowel;
        return Some((
            vec![if is_short && !word.contains('\'') { letters } else { word.to_owned() }],
            rest,
        ));
    }
    if !first.is_ascii_digit() {
        let names = SYMBOLS.iter().find(|it| it.0 == first).map(|it| it.1);
        let names = names.or("-/.,:()_".contains(first).then_some(&[""]))?;
        return Some((names.iter().map(|&it| it.to_owned()).collect(), &text[first.len_utf8()..]));
    }
    let (figures, rest) = run(|sign| sign.is_ascii_digit());
    let number = run(|sign| sign.is_ascii_digit() || ",.:".contains(sign))
        .0
        .trim_end_matches([',', '.', ':']);
    let after_ordinal = ["st", "nd", "rd", "th"]
        .iter()
        .find_map(|ending| text[number.len()..].strip_prefix(ending));
    if let Some((count, rest)) =
        value(number).zip(after_ordinal.filter(|it| !it.starts_with(char::is_alphabetic)))
    {
        return Some((cardinals(count).iter().map(|it| ordinal(it)).collect(), rest));
    }
    Some(match () {
        () if is_code => (["zero", "oh"].map(|zero| digit_by_digit(figures, zero)).into(), rest),
        () if number == figures => (whole_number(figures), rest),
        () => (punctuated_number(number)?, &text[number.len()..]),
    })
}

/// The ways in which English speakers say a token that holds figures or symbols, such as `101`, `3rd`, `$5` or `r&d`.
/// The likeliest comes first, and each is words with spaces between them. The token must be in lower case. Empty for an
/// ordinary word, and for a token with a sign that has no reading.
pub fn english_readings(token: &str) -> Vec<String> {
    let is_symbol = |sign: char| SYMBOLS.iter().any(|it| it.0 == sign);
    let figures = token.bytes().filter(u8::is_ascii_digit).count();
    if figures == 0 && !token.contains(is_symbol) || token.len() > LONGEST_TOKEN || is_mark(token) {
        return Vec::new();
    }
    if let Some(mut readings) = money(token).or_else(|| special_number(token)) {
        readings.dedup();
        return readings;
    }
    // Groups of figures as in 555-0199 are a telephone number or another code.
    let is_code = figures >= 7
        && !token.contains(':')
        && (token.contains(['-', '(']) || token.matches('.').count() > 1);
    let (mut readings, mut rest) = (vec![String::new()], token);
    while !rest.is_empty() {
        let Some((endings, after)) = first_piece(rest, is_code) else { return Vec::new() };
        let joined = endings
            .iter()
            .flat_map(|ending| readings.iter().map(move |start| format!("{start} {ending}")));
        let mut longer = Vec::<String>::new();
        for reading in joined {
            if longer.len() < MOST_READINGS && !longer.iter().any(|it| it == reading.trim()) {
                longer.push(reading.trim().to_owned());
            }
        }
        (readings, rest) = (longer, after);
    }
    readings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numerals_and_symbols_have_their_usual_readings() {
        for (token, expected) in [
            ("101", "one hundred one|one hundred and one|one oh one|one zero one"),
            ("42", "forty two|four two"),
            ("007", "zero zero seven|oh oh seven"),
            ("3rd", "third"),
            ("20th", "twentieth"),
            ("21st", "twenty first"),
            ("1,000,020", "one million twenty|one million and twenty"),
            ("3.14", "three point one four"),
            ("9:05pm", "nine oh five p m"),
            ("9:00", "nine o'clock|nine"),
            ("$1", "one dollar"),
            ("£0.50", "fifty pence"),
            ("5%", "five percent"),
            ("r&d", "r and d"),
            ("b2", "b two"),
            ("&", "and"),
            ("555-0199", "five five five zero one nine nine|five five five oh one nine nine"),
            ("-5", "minus five|negative five"),
            (".5", "point five"),
            ("3/4", "three quarters|three fourths"),
            ("1990s", "nineteen nineties"),
            ("2-in-1", "two in one"),
            ("word", ""),
            ("1,2,3", ""),
            ("[noise2]", ""),
        ] {
            assert_eq!(english_readings(token).join("|"), expected);
        }
        assert_eq!(english_readings("1984")[0], "nineteen eighty four");
        assert_eq!(english_readings("90210")[0], "nine zero two one zero");
    }

    #[test]
    fn every_cardinal_adds_up_to_its_number() {
        for number in (0..2000).chain((0..2000).map(|step| step * 499_999_937)) {
            let (mut total, mut group) = (0, 0);
            for word in cardinal(number, true).split(' ').filter(|&word| word != "and") {
                let place =
                    |names: &[&str]| names.iter().position(|&it| it == word).map(|it| it as u64);
                match SCALES.iter().find(|it| it.1 == word) {
                    Some((100, _)) => group *= 100,
                    Some((scale, _)) => total += scale * std::mem::take(&mut group),
                    None => {
                        group += place(&UNITS).unwrap_or_else(|| 20 + 10 * place(&TENS).unwrap())
                    }
                }
            }
            assert_eq!(total + group, number);
        }
    }

    #[test]
    fn a_mark_is_one_token() {
        assert_eq!(
            Vec::from_iter(tokens(" a [door slams], b [c ")),
            ["a", "[door slams],", "b", "[c"]
        );
    }
}
