//! The few shapes that the figures are made of.

use super::Figure;
use super::axis::Axis;

/// Okabe and Ito's palette, without its yellow and black.
pub(super) const PALETTE: [&str; 6] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
pub(super) const GREY: &str = "#888888";
pub(super) const INK: &str = "#222222";
/// A generous width of a character, at the font's size of 12.
const CHARACTER: f64 = 7.2;

pub(super) type Point = (f64, f64);

pub(super) struct Canvas {
    size: Point,
    body: String,
}

/// A rectangle of the canvas, and the axes that span it.
pub(super) struct Panel<'a> {
    pub corner: Point,
    pub size: Point,
    pub x: &'a Axis,
    pub y: &'a Axis,
}

impl Panel<'_> {
    pub(super) fn place(&self, (x, y): Point) -> Point {
        (
            self.corner.0 + self.size.0 * self.x.share(x),
            self.corner.1 + self.size.1 * (1.0 - self.y.share(y)),
        )
    }
}

/// Text that stays text, cut to fit a `width`.
fn escaped(text: &str, width: f64) -> String {
    let fits = (width / CHARACTER) as usize;
    let shown: Vec<char> = if text.chars().count() > fits {
        // Names that are alike often differ at their end.
        let tail = text.chars().skip(text.chars().count() - fits / 3);
        text.chars().take((fits - fits / 3).saturating_sub(1)).chain(['…']).chain(tail).collect()
    } else {
        text.chars().collect()
    };
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(c)),
        // XML has no way to write these, and those that turn the direction would garble other text.
        '\u{fffe}' | '\u{ffff}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
            "\u{fffd}".to_owned()
        }
        _ if c.is_control() => "\u{fffd}".to_owned(),
        _ => c.to_string(),
    };
    shown.into_iter().map(escape).collect()
}

fn path(points: impl IntoIterator<Item = Point>) -> String {
    points
        .into_iter()
        .enumerate()
        .map(|(index, (x, y))| format!("{}{x:.1} {y:.1}", if index == 0 { 'M' } else { 'L' }))
        .collect()
}

impl Canvas {
    pub(super) fn new(size: Point) -> Self {
        Self { size, body: String::new() }
    }

    pub(super) fn line(
        &mut self,
        points: impl IntoIterator<Item = Point>,
        colour: &str,
        dashed: bool,
    ) {
        let dashes = if dashed { " stroke-dasharray=\"4 3\"" } else { "" };
        self.body += &format!(
            "<path d=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.5\" stroke-linejoin=\"round\"{dashes}/>\n",
            path(points)
        );
    }

    fn rule(&mut self, points: &[Point]) {
        self.body += &format!(
            "<path d=\"{}\" fill=\"none\" stroke=\"{INK}\" stroke-width=\"0.7\"/>\n",
            path(points.iter().copied())
        );
    }

    pub(super) fn area(
        &mut self,
        outline: impl IntoIterator<Item = Point>,
        colour: &str,
        opacity: f64,
    ) {
        self.body += &format!(
            "<path d=\"{}Z\" fill=\"{colour}\" fill-opacity=\"{opacity}\"/>\n",
            path(outline)
        );
    }

    pub(super) fn dots(
        &mut self,
        points: impl IntoIterator<Item = Point>,
        colour: &str,
        width: f64,
        opacity: f64,
    ) {
        let dots: String = points.into_iter().map(|(x, y)| format!("M{x:.1} {y:.1}h.01")).collect();
        if !dots.is_empty() {
            self.body += &format!(
                "<path d=\"{dots}\" stroke=\"{colour}\" stroke-width=\"{width}\" stroke-opacity=\"{opacity}\" stroke-linecap=\"round\"/>\n"
            );
        }
    }

    /// `anchor` is `start`, `middle` or `end`. Text that is `upright` reads from the bottom up.
    pub(super) fn text(
        &mut self,
        (x, y): Point,
        text: &str,
        anchor: &str,
        width: f64,
        upright: bool,
    ) {
        let turn = if upright { " rotate(-90)" } else { "" };
        self.body += &format!(
            "<text transform=\"translate({x:.1} {y:.1}){turn}\" text-anchor=\"{anchor}\">{}</text>\n",
            escaped(text, width)
        );
    }

    /// The panel's border, and ticks with a title on each axis that has one.
    pub(super) fn frame(
        &mut self,
        panel: &Panel<'_>,
        x_title: Option<&str>,
        y_title: Option<&str>,
    ) {
        let ((left, top), (width, height)) = (panel.corner, panel.size);
        let (right, bottom) = (left + width, top + height);
        self.rule(&[(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]);
        if let Some(title) = x_title {
            let mut free_from = f64::MIN;
            for (value, label) in &panel.x.ticks {
                let x = panel.place((*value, 0.0)).0;
                self.rule(&[(x, bottom), (x, bottom + 4.0)]);
                let half_width = 0.5 * CHARACTER * (label.chars().count() as f64 + 0.5);
                if x - half_width >= free_from {
                    // A label at the edge is drawn in, clear of the next panel's.
                    let centre = x.max(left + half_width - 12.0).min(right - half_width + 12.0);
                    self.text((centre, bottom + 17.0), label, "middle", f64::MAX, false);
                    free_from = centre + half_width;
                }
            }
            self.text((left + 0.5 * width, bottom + 35.0), title, "middle", width + 16.0, false);
            self.text(
                (left + 0.5 * width, bottom + 50.0),
                &panel.x.unit,
                "middle",
                f64::MAX,
                false,
            );
        }
        if let Some(title) = y_title {
            for (value, label) in &panel.y.ticks {
                let y = panel.place((0.0, *value)).1;
                self.rule(&[(left - 4.0, y), (left, y)]);
                self.text((left - 7.0, y + 4.0), label, "end", f64::MAX, false);
            }
            let is_plain = panel.y.unit.is_empty();
            self.text(
                (left - if is_plain { 62.0 } else { 77.0 }, top + 0.5 * height),
                title,
                "middle",
                height + 16.0,
                true,
            );
            self.text((left - 62.0, top + 0.5 * height), &panel.y.unit, "middle", f64::MAX, true);
        }
    }

    /// A swatch and its meaning. Returns the width that they take.
    pub(super) fn key(&mut self, (x, y): Point, colour: &str, opacity: f64, meaning: &str) -> f64 {
        self.area(
            [(x, y - 10.0), (x + 12.0, y - 10.0), (x + 12.0, y + 2.0), (x, y + 2.0)],
            colour,
            opacity,
        );
        self.text((x + 18.0, y), meaning, "start", f64::MAX, false);
        32.0 + CHARACTER * meaning.chars().count() as f64
    }

    pub(super) fn finish(self) -> Figure {
        let ((width, height), body) = (self.size, self.body);
        Figure(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" font-family=\"sans-serif\" font-size=\"12\" fill=\"{INK}\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
        ))
    }
}
