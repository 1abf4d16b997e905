//! A line chart as SVG.

const COLOURS: [&str; 3] = ["#17608a", "#c2570c", "#5a8a17"];

pub(crate) struct Chart<'a> {
    /// What is across, and what is up.
    pub(crate) axes: [&'a str; 2],
    /// The lowest of the ticks that go up, their step, and the highest. Values past it are drawn at it.
    pub(crate) scale: (u32, u32, u32),
    /// Each has its label, and its place across from 0 to 1.
    pub(crate) ticks: Vec<(String, f64)>,
    /// Each has its name, and its points' places across and values.
    pub(crate) series: Vec<(&'a str, Vec<(f64, f64)>)>,
}

impl Chart<'_> {
    pub(crate) fn draw(&self) -> String {
        let (Self { axes: [across, up], scale: (bottom, step, top), .. }, mut shapes) =
            (self, String::new());
        let x = |share: f64| 60.0 + 380.0 * share;
        let y = |value: f64| {
            290.0 - 250.0 * ((value - f64::from(*bottom)) / f64::from(top - bottom)).min(1.0)
        };
        for tick in (*bottom..=*top).step_by(*step as usize) {
            let y = y(tick.into());
            shapes += &format!(
                r##"<path d="M60 {y:.0}H440" stroke="#ddd"/><text x="44" y="{y:.0}" dy="4">{tick}</text>"##
            );
        }
        for (label, share) in &self.ticks {
            shapes += &format!(r#"<text x="{:.0}" y="308">{label}</text>"#, x(*share));
        }
        for (number, ((name, points), colour)) in self.series.iter().zip(COLOURS).enumerate() {
            let places = points.iter().map(|&(share, value)| (x(share), y(value)));
            let marker =
                |(x, y)| format!(r#"<circle cx="{x:.0}" cy="{y:.0}" r="3" fill="{colour}"/>"#);
            shapes.extend(places.clone().map(marker));
            let points = places.map(|(x, y)| format!("{x:.0},{y:.0}"));
            shapes += &format!(
                r#"
<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2"/><text x="{:.0}" y="22" fill="{colour}">{name}</text>"#,
                Vec::from_iter(points).join(" "),
                x((number as f64 + 0.5) / self.series.len() as f64)
            );
        }
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="460" viewBox="0 0 460 336" font-family="sans-serif" font-size="12" text-anchor="middle">
<rect width="460" height="336" fill="white"/>
{shapes}
<text x="250" y="328">{across}</text><text transform="translate(16 165) rotate(-90)">{up}</text>
</svg>
"#
        )
    }
}
