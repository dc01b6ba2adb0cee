//! A line chart on logarithmic axes, as SVG. All its text comes from this program.

use std::fmt::Write;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 420.0;
/// The edges of the plotting area.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 560.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 360.0;
/// Okabe and Ito's palette, which readers with colour blindness can tell apart.
const COLOURS: [&str; 8] =
    ["#999999", "#000000", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#56b4e9", "#cc79a7"];

pub(super) struct Chart {
    pub(super) title: &'static str,
    pub(super) x_label: &'static str,
    pub(super) x_ticks: Vec<(f64, String)>,
    /// Each line's name and points. The y of a point is in milliseconds.
    pub(super) lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Chart {
    pub(super) fn to_svg(&self) -> String {
        let mut svg = String::new();
        self.draw(&mut svg).expect("a string takes any text");
        svg
    }

    fn draw(&self, svg: &mut String) -> std::fmt::Result {
        let points = || self.lines.iter().flat_map(|line| &line.1);
        let (x_low, x_high) = span(points().map(|point| point.0));
        let (y_low, y_high) = span(points().map(|point| point.1));
        let (y_low, y_high) = (y_low.floor(), y_high.ceil());
        let x =
            |x: f64| LEFT + 15.0 + (RIGHT - LEFT - 30.0) * (x.log10() - x_low) / (x_high - x_low);
        let y = |y: f64| BOTTOM - (BOTTOM - TOP) * (y.max(1e-6).log10() - y_low) / (y_high - y_low);

        let frame =
            format!(r#"viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13""#);
        writeln!(svg, r#"<svg xmlns="http://www.w3.org/2000/svg" {frame}>"#)?;
        writeln!(svg, r#"<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>"#)?;
        writeln!(
            svg,
            r#"<text x="{LEFT}" y="28" font-size="16" font-weight="bold">{}</text>"#,
            self.title
        )?;
        for power in y_low as i32..=y_high as i32 {
            let y = y(10f64.powi(power));
            let label = match power {
                ..0 => format!("{} µs", 10f64.powi(power + 3)),
                0..3 => format!("{} ms", 10f64.powi(power)),
                _ => format!("{} s", 10f64.powi(power - 3)),
            };
            writeln!(svg, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##)?;
            text(svg, LEFT - 8.0, y + 4.0, "end", &label)?;
        }
        let mut last = f64::MIN;
        for (at, label) in self.x_ticks.iter().map(|(at, label)| (x(*at), label)) {
            writeln!(svg, r##"<path d="M{at:.1} {TOP}V{BOTTOM}" stroke="#eee"/>"##)?;
            if at - last > 42.0 {
                text(svg, at, BOTTOM + 20.0, "middle", label)?;
                last = at;
            }
        }
        text(svg, (LEFT + RIGHT) / 2.0, BOTTOM + 44.0, "middle", self.x_label)?;

        for (index, ((name, points), colour)) in
            self.lines.iter().zip(COLOURS.iter().cycle()).enumerate()
        {
            // The baselines are dashed, with larger points, since ours may lie right on one.
            let dashes = if index < 2 { "6 4" } else { "none" };
            let stroke = format!(
                r#"fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#
            );
            let path: String = points
                .iter()
                .map(|point| format!("{:.1},{:.1} ", x(point.0), y(point.1)))
                .collect();
            writeln!(svg, r#"<polyline points="{}" {stroke}/>"#, path.trim_end())?;
            for point in points {
                let radius = if index < 2 { 5 } else { 3 };
                writeln!(
                    svg,
                    r#"<circle cx="{:.1}" cy="{:.1}" r="{radius}" fill="{colour}"/>"#,
                    x(point.0),
                    y(point.1)
                )?;
            }
            let row = TOP + 10.0 + 22.0 * index as f64;
            writeln!(svg, r#"<path d="M{} {row}h28" {stroke}/>"#, RIGHT + 16.0)?;
            text(svg, RIGHT + 52.0, row + 4.0, "start", name)?;
        }
        writeln!(svg, "</svg>")
    }
}

fn text(svg: &mut String, x: f64, y: f64, anchor: &str, text: &str) -> std::fmt::Result {
    writeln!(svg, r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#)
}

/// The logarithms of the least and the greatest value, kept apart.
fn span(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let logarithms = values.map(|value| value.max(1e-6).log10());
    let (low, high) = logarithms
        .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    if high - low < 0.01 { (low - 0.5, high + 0.5) } else { (low, high) }
}
