//! Word frequency against rank on logarithmic axes, as SVG.

use otolith_lexicon::Frequency;

const LEFT: f64 = 80.0;
const RIGHT: f64 = 680.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 420.0;
/// Decades left free below 1, so that no point lies on an axis.
const MARGIN: f64 = 0.1;
const LABELLED_RANKS: [usize; 5] = [1, 10, 100, 1000, 10_000];
const LONGEST_LABEL: usize = 16;

/// From 1 to a power of ten.
struct Axis {
    decades: u32,
    from: f64,
    to: f64,
}

impl Axis {
    fn new(largest: usize, from: f64, to: f64) -> Self {
        Self { decades: largest.max(1).ilog10() + 1, from, to }
    }

    fn place(&self, value: usize) -> f64 {
        let share = ((value as f64).log10() + MARGIN) / (f64::from(self.decades) + MARGIN);
        (10.0 * (self.from + share * (self.to - self.from))).round() / 10.0
    }

    fn ticks(&self) -> impl Iterator<Item = (usize, f64)> {
        (0..=self.decades).map(|power| 10usize.pow(power)).map(|value| (value, self.place(value)))
    }
}

/// The commonest word comes first.
pub(crate) fn plot(words: &[Frequency]) -> String {
    let commonest = words.first().map_or(1, |word| word.count);
    let total: usize = words.iter().map(|word| word.count).sum();
    // Under Zipf's law, a text of this size and vocabulary has this many of its commonest word.
    let ideal =
        (total as f64 / words.iter().map(|word| 1.0 / word.rank as f64).sum::<f64>()).round();
    let (ideal, distinct) = (ideal as usize, words.len());
    let ranks = Axis::new(distinct, LEFT, RIGHT);
    let counts = Axis::new(commonest.max(ideal), BOTTOM, TOP);
    let last_ideal = distinct.min(ideal).max(1);
    let (x1, y1) = (ranks.place(1), counts.place(ideal));
    let x2 = ranks.place(last_ideal);
    let y2 = counts.place(1) + y1 - counts.place(last_ideal);
    let (centre, middle) = ((LEFT + RIGHT) / 2.0, (TOP + BOTTOM) / 2.0);
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="480" viewBox="0 0 720 480" font-family="sans-serif" font-size="13">
<rect width="720" height="480" fill="white"/>
<text x="{LEFT}" y="30" font-size="16">Frequency against rank: {total} words, {distinct} distinct</text>
<text x="{centre}" y="465" text-anchor="middle">Rank</text>
<text transform="translate(22 {middle}) rotate(-90)" text-anchor="middle">Frequency</text>
{grid}<path d="M{x1} {y1}L{x2} {y2}M490 72h26" fill="none" stroke="#c2410c" stroke-width="1.5" stroke-dasharray="6 4"/>
<text x="524" y="76">Zipf's law (1/rank)</text>
{points}</svg>
"##,
        grid = grid(&ranks, &counts),
        points = points(words, &ranks, &counts),
    )
}

fn grid(ranks: &Axis, counts: &Axis) -> String {
    let upright = ranks.ticks().map(|(rank, x)| {
        format!(
            "<path d=\"M{x} {TOP}V{BOTTOM}\" stroke=\"#ddd\"/>\
             <text x=\"{x}\" y=\"{}\" text-anchor=\"middle\">{rank}</text>\n",
            BOTTOM + 18.0
        )
    });
    let level = counts.ticks().map(|(count, y)| {
        format!(
            "<path d=\"M{LEFT} {y}H{RIGHT}\" stroke=\"#ddd\"/>\
             <text x=\"{}\" y=\"{}\" text-anchor=\"end\">{count}</text>\n",
            LEFT - 8.0,
            y + 4.0
        )
    });
    upright.chain(level).collect()
}

/// Of the words that fall on one pixel, only the first is drawn.
fn points(words: &[Frequency], ranks: &Axis, counts: &Axis) -> String {
    let (mut svg, mut last_pixel) = (String::new(), None);
    for Frequency { rank, word, count, .. } in words {
        let (x, y) = (ranks.place(*rank), counts.place(*count));
        let pixel = Some((x as u32, y as u32));
        if std::mem::replace(&mut last_pixel, pixel) != pixel {
            svg += &format!("<circle cx=\"{x}\" cy=\"{y}\" r=\"2.5\" fill=\"#1d4ed8\"/>\n");
        }
        if LABELLED_RANKS.contains(rank) {
            let label = word.chars().filter(|c| !c.is_control()).take(LONGEST_LABEL);
            let label = label.collect::<String>().replace('&', "&amp;").replace('<', "&lt;");
            svg += &format!("<text x=\"{}\" y=\"{}\">{label}</text>\n", x + 5.0, y - 8.0);
        }
    }
    svg
}
