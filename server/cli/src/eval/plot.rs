//! The error trade-off, the calibration curve and the effect of the threshold, as one SVG picture.

use otolith_train::{Scored, Verdict};

use super::refusals::{Acceptance, by_threshold};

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

/// The horizontal axis goes to 100 %, and the vertical one to `top` %.
fn panel(left: u32, [title, across, up]: [&str; 3], top: u32, content: &str) -> String {
    let tick = |percent: u32| {
        let (x, y) = place(f64::from(percent) / 100.0, f64::from(percent) / 100.0);
        format!(
            r##"<path d="M{x:.0} 0V{SIDE}M0 {y:.0}H{SIDE}" stroke="#ddd"/><text x="{x:.0}" y="316">{percent}</text><text x="-14" y="{y:.0}" dy="4">{}</text>"##,
            percent * top / 100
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

/// The error rate among accepted answers against the acceptance rate, with each threshold labelled.
fn threshold_panel(left: u32, verdicts: &[Verdict]) -> String {
    const LABEL_GAP: f64 = 24.0;
    let (rows, colour) = (by_threshold(verdicts), SERIES[0].1);
    let in_use = Acceptance::of(verdicts, |it| it.is_accepted);
    let rates = rows.iter().map(|it| it.acceptance).chain([in_use]).filter_map(|it| it.error_rate);
    let top = ((20.0 * rates.fold(0.0, f64::max)) as u32 + 1).min(20) * 5;
    let point =
        |it: Acceptance| Some((it.acceptance_rate, it.error_rate? * 100.0 / f64::from(top)));
    let mut content = line(rows.iter().filter_map(|it| point(it.acceptance)), colour);
    let mut last_label = (f64::MAX, f64::MAX);
    for row in rows {
        let Some((x, y)) = point(row.acceptance).map(|(x, y)| place(x, y)) else { continue };
        content += &format!(r#"<circle cx="{x:.0}" cy="{y:.0}" r="3" fill="{colour}"/>"#);
        // Labels that would overlap are left out.
        if (x - last_label.0).abs() >= LABEL_GAP || (y - last_label.1).abs() >= LABEL_GAP / 2.0 {
            content += &format!(
                r#"<text x="{x:.0}" y="{y:.0}" dx="-6" dy="-5" text-anchor="end">{}</text>"#,
                row.threshold
            );
            last_label = (x, y);
        }
    }
    if let Some((x, y)) = point(in_use).map(|(x, y)| place(x, y)) {
        let colour = SERIES[1].1;
        content += &format!(
            r#"<circle cx="{x:.0}" cy="{y:.0}" r="6" fill="none" stroke="{colour}" stroke-width="2"/><text x="10" y="18" text-anchor="start" fill="{colour}">○ the threshold in use</text>"#
        );
    }
    panel(left, ["Thresholds", "Utterances accepted, %", "Wrong among accepted, %"], top, &content)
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
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1155 390" font-family="sans-serif" font-size="12" text-anchor="middle">
<rect width="1155" height="390" fill="white"/>
{}{}{}</svg>
"#,
        panel(
            60,
            ["Error trade-off", "Right answers refused, %", "Wrong answers accepted, %"],
            100,
            &trade_off
        ),
        panel(445, ["Calibration", "Confidence, %", "Right, %"], 100, &calibration),
        threshold_panel(830, verdicts)
    )
}
