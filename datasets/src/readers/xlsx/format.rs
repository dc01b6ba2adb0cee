//! Number formats, as far as they make a key: padded and punctuated whole numbers, and times.

/// Longer codes are not applied. A spreadsheet program allows 255 characters.
const MAX_CODE_BYTES: usize = 1024;

/// The section of a format that applies to one number.
pub(super) struct Format(Vec<Part>);

#[derive(Clone, Copy, PartialEq)]
enum Part {
    /// A character that was quoted or escaped.
    Literal(char),
    Code(char),
    /// Hours that go on past a day: `[h]`.
    Elapsed,
}

impl Format {
    pub(super) fn new(code: &str, number: f64) -> Self {
        let mut chars = code[..code.floor_char_boundary(MAX_CODE_BYTES)].chars();
        let (mut parts, mut applies) = (Vec::new(), true);
        while let Some(next) = chars.next() {
            match next {
                ';' if applies => break,
                ';' => (parts, applies) = (Vec::new(), true),
                '"' => parts.extend(chars.by_ref().take_while(|&c| c != '"').map(Part::Literal)),
                '\\' => parts.extend(chars.next().map(Part::Literal)),
                // These only fill the cell's width.
                '_' | '*' => _ = chars.next(),
                '[' => {
                    let inside: String = chars.by_ref().take_while(|&c| c != ']').collect();
                    applies &= meets(&inside, number).unwrap_or(true);
                    if inside.starts_with(['h', 'H']) {
                        parts.extend(inside.chars().take(2).map(|_| Part::Elapsed));
                    } else if let Some(currency) = inside.strip_prefix('$') {
                        parts.extend(currency.chars().take_while(|&c| c != '-').map(Part::Literal));
                    }
                }
                other => parts.push(Part::Code(other)),
            }
        }
        Self(parts)
    }

    fn codes(&self) -> impl Iterator<Item = char> {
        self.0.iter().filter_map(|part| if let Part::Code(c) = part { Some(*c) } else { None })
    }

    /// Whether it shows a number as it is: `General`, or its name in another language, such as
    /// `Standard` or `G/標準`, whose letters could otherwise pass for those of a date.
    pub(super) fn is_general(&self) -> bool {
        let codes: String = self.codes().collect::<String>().to_lowercase();
        let letters = codes.replace("am/pm", "").replace("a/p", "");
        let is_word = letters.chars().all(|c| c.is_alphabetic() || c == '/' || c == ' ');
        let is_no_date = letters
            .contains(|c: char| c.is_ascii_alphabetic() && !"ymdhsegbatz".contains(c))
            || !letters.contains(|c: char| c.is_ascii_alphabetic() && c != 'g');
        codes == "@" || (is_word && is_no_date && !self.0.contains(&Part::Elapsed))
    }

    /// A whole number as a format such as `00000-0000` or `(###) ###-####` shows it. Formats for
    /// amounts, which round, group or add a unit, give `None`.
    pub(super) fn identifier(&self, digits: &str) -> Option<String> {
        let is_place = |part: &Part| matches!(part, Part::Code('0' | '#'));
        let (first, last) = (self.0.iter().position(is_place)?, self.0.iter().rposition(is_place)?);
        let is_padded = self.codes().filter(|&c| c == '0').count() > 1;
        let is_punctuated = !self.0[first..last].iter().all(is_place);
        if !(is_padded || is_punctuated) || self.codes().any(|c| !"0#-+() /:".contains(c)) {
            return None;
        }
        let mut digits = digits.trim_start_matches('0').to_owned();
        let mut backwards = String::new();
        for (index, part) in self.0.iter().enumerate().rev() {
            match *part {
                Part::Code('0') => backwards.push(digits.pop().unwrap_or('0')),
                Part::Code('#') => backwards.extend(digits.pop()),
                Part::Code(c) | Part::Literal(c) => backwards.push(c),
                Part::Elapsed => return None,
            }
            if index == first {
                backwards.extend(digits.drain(..).rev());
            }
        }
        Some(backwards.chars().rev().collect())
    }

    /// Whether it shows a time and no day.
    pub(super) fn is_time(&self) -> bool {
        let has = |letters: &str| self.codes().any(|c| letters.contains(c.to_ascii_lowercase()));
        (has("hs") || self.0.contains(&Part::Elapsed)) && !has("ydeb")
    }

    pub(super) fn shows_seconds(&self) -> bool {
        self.codes().any(|c| c.eq_ignore_ascii_case(&'s'))
    }

    /// A time as it shows it, or `None` if that would hide a day or a second.
    pub(super) fn time(&self, millis: u64) -> Option<String> {
        let (seconds, is_elapsed) = (millis / 1000, self.0.contains(&Part::Elapsed));
        let step = if self.shows_seconds() { 1000 } else { 60_000 };
        if !millis.is_multiple_of(step) || (seconds >= 86_400 && !is_elapsed) {
            return None;
        }
        let marker = self.0.iter().position(|part| matches!(part, Part::Code('A' | 'a')));
        let (clock, rest) = self.0.split_at(marker.unwrap_or(self.0.len()));
        let hours = if marker.is_some() { (seconds / 3600 + 11) % 12 + 1 } else { seconds / 3600 };
        let mut shown = String::new();
        for run in clock.chunk_by(Part::eq) {
            let value = match run[0] {
                Part::Elapsed | Part::Code('h' | 'H') => hours,
                Part::Code('m' | 'M') => seconds / 60 % 60,
                Part::Code('s' | 'S') => seconds % 60,
                Part::Code(c) | Part::Literal(c) => {
                    shown.extend(std::iter::repeat_n(c, run.len()));
                    continue;
                }
            };
            shown += &format!("{value:0width$}", width = run.len().min(2));
        }
        match rest.len() {
            0 => Some(shown),
            5 => Some(shown + if seconds < 43_200 { "AM" } else { "PM" }),
            _ => None,
        }
    }
}

/// Whether the number meets a condition such as `<=99999`, if this is one.
fn meets(condition: &str, number: f64) -> Option<bool> {
    let bound = condition.trim_start_matches(['<', '>', '=']);
    let sign = match number.partial_cmp(&bound.trim().parse().ok()?)? {
        std::cmp::Ordering::Less => '<',
        std::cmp::Ordering::Equal => '=',
        std::cmp::Ordering::Greater => '>',
    };
    Some(condition.contains(sign))
}
