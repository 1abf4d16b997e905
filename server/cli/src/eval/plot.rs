//! The error trade-off and the calibration curve, as one SVG picture.

use otolith_train::{Scored, Verdict};

/// The side of a square panel.
const SIDE: f64 = 300.0;
const SERIES: [(&str, &str); 2] = [("strings", "#17608a"), ("words", "#c2570c")];

/// From shares between 0 and 1 to a place in a panel.
fn place(x: f64, y: f64) -> (f64, f64) {
    (SIDE * x, SIDE * (1.0 - y))
}

fn line(points: impl Iterator<Item = (f64, f64)>, colour: &str) -> String {
    let mut points: Vec<String> =
        points.map(|(x, y)| place(x, y)).map(|(x, y)| format!("{x:.0},{y:.0}")).collect();
    points.dedup();
    format!(
        r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2"/>"#,
        points.join(" ")
    )
}

fn panel(left: u32, [title, across, up]: [&str; 3], content: &str) -> String {
    let tick = |percent: u32| {
        let (x, y) = place(f64::from(percent) / 100.0, f64::from(percent) / 100.0);
        format!(
            r##"<path d="M{x:.0} 0V{SIDE}M0 {y:.0}H{SIDE}" stroke="#ddd"/><text x="{x:.0}" y="316">{percent}</text><text x="-14" y="{y:.0}" dy="4">{percent}</text>"##
        )
    };
    format!(
        r#"<g transform="translate({left} 40)">{}{content}
<text x="150" y="-14" font-weight="bold">{title}</text><text x="150" y="336">{across}</text>
<text transform="translate(-36 150) rotate(-90)">{up}</text></g>
"#,
        String::from_iter((0..=100).step_by(20).map(tick))
    )
}

pub(super) fn draw(verdicts: &[Verdict]) -> String {
    let answers: [Vec<Scored>; 2] = [
        verdicts.iter().map(|it| it.string).collect(),
        verdicts.iter().flat_map(|it| it.words.clone()).collect(),
    ];
    let (mut trade_off, mut calibration) =
        (String::new(), line([(0.0, 0.0), (1.0, 1.0)].into_iter(), "#bbb"));
    for (row, (all, (name, colour))) in answers.iter().zip(SERIES).enumerate() {
        let points = Scored::trade_off(all)
            .into_iter()
            .map(|it| (1.0 - it.right_accepted, it.wrong_accepted));
        trade_off += &line([(1.0, 0.0)].into_iter().chain(points), colour);
        let bins = Scored::bins(all);
        calibration += &line(bins.iter().map(|bin| (bin.confidence, bin.share_right)), colour);
        for bin in bins {
            let ((x, y), radius) = (
                place(bin.confidence, bin.share_right),
                2.0 + 8.0 * (bin.count as f64 / all.len() as f64).sqrt(),
            );
            calibration += &format!(
                r#"<circle cx="{x:.0}" cy="{y:.0}" r="{radius:.1}" fill="{colour}" opacity=".6"/>"#
            );
        }
        let (error, y) = (Scored::calibration_error(all), 18 + 18 * row);
        trade_off += &format!(
            r#"<text x="290" y="{y}" text-anchor="end" fill="{colour}">{} {name}</text>"#,
            all.len()
        );
        calibration += &format!(
            r#"<text x="10" y="{y}" text-anchor="start" fill="{colour}">{name}: error {error:.3}</text>"#
        );
    }
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 770 390" font-family="sans-serif" font-size="12" text-anchor="middle">
<rect width="770" height="390" fill="white"/>
{}{}</svg>
"#,
        panel(
            60,
            ["Error trade-off", "Right answers refused, %", "Wrong answers accepted, %"],
            &trade_off
        ),
        panel(445, ["Calibration", "Confidence, %", "Right, %"], &calibration)
    )
}
