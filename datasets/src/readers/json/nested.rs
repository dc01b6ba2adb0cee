//! Walks to the records under a member, such as `items` or `regions.cidrs`, and names what it passes.

use super::shape::holds_records;
use super::value::{Scanner, decode_string};
use crate::limits::MAX_JSON_DEPTH;
use crate::reading::Notes;
use crate::warning::Concern;
use crate::{Error, ErrorKind, ReadOptions, Warning};

/// The names of left-out members that a warning keeps.
const MAX_OTHERS: usize = 40;

pub(super) struct Nested {
    path: String,
    /// All that the user has named. Without any, another array of records is a surprise.
    chosen: Vec<String>,
    open: Vec<Open>,
    is_found: bool,
    /// Each member that is left out, and whether it is or has an array.
    others: Vec<(String, bool)>,
}

/// An array or an object on the way.
struct Open {
    is_array: bool,
    /// How much of the path has led to it, with the dot that follows.
    reached: usize,
    is_at_start: bool,
}

impl Nested {
    /// Starts just inside the document's object.
    pub(super) fn new(path: &str, options: &ReadOptions) -> Self {
        let open = vec![Open { is_array: false, reached: 0, is_at_start: true }];
        let chosen = options.sheets().cloned().collect();
        Self { path: path.to_owned(), chosen, open, is_found: false, others: Vec::new() }
    }

    /// Moves to the next record, or past the end of the object and returns `false`.
    pub(super) fn next_record(
        &mut self,
        scanner: &mut Scanner<'_>,
        notes: &mut Notes,
    ) -> Result<bool, Error> {
        while let Some(Open { is_array, reached, is_at_start }) = self.open.last_mut() {
            let (is_array, reached) = (*is_array, *reached);
            if !scanner
                .next_item(if is_array { b']' } else { b'}' }, std::mem::take(is_at_start))?
            {
                self.open.pop();
            } else if !is_array {
                let name = scanner.name(decode_string)?;
                self.member(scanner, reached, &name)?;
            } else if reached > self.path.len() {
                return Ok(true);
            } else if !self.enter(scanner, reached)? {
                scanner.value(|_| Ok(()))?;
            }
        }
        self.finish(notes).map(|()| false)
    }

    fn member(
        &mut self,
        scanner: &mut Scanner<'_>,
        reached: usize,
        name: &str,
    ) -> Result<(), Error> {
        let (whole, next) = (format!("{}{name}", &self.path[..reached]), scanner.peek()?);
        let is_array = next == Some(b'[');
        let is_target = whole == self.path && is_array;
        let is_again = is_target && self.is_found && reached == 0;
        self.is_found |= is_target;
        let leads_on = self.path.strip_prefix(&whole).is_some_and(|rest| rest.starts_with('.'));
        if ((is_target && !is_again) || leads_on) && self.enter(scanner, whole.len() + 1)? {
            return Ok(());
        }
        // An array is skipped an element at a time, since it may be longer than a record.
        let mut has_array = is_array;
        if is_array {
            scanner.expect(b'[')?;
            if is_again || (self.chosen.is_empty() && holds_records(scanner.peek()?)) {
                return Err(scanner
                    .text()
                    .error(ErrorKind::SeveralArrays(vec![self.path.clone(), whole])));
            }
            let mut first = true;
            while scanner.next_item(b']', std::mem::take(&mut first))? {
                scanner.value(|_| Ok(()))?;
            }
        } else {
            has_array = scanner.value(|value| Ok(value.starts_with('{') && value.contains('[')))?;
        }
        let is_chosen = |path: &String| {
            path.strip_prefix(&whole).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let other = (whole.chars().take(100).collect(), has_array);
        let is_read = has_array && self.chosen.iter().any(is_chosen);
        // A plain member is left out more often than an array, and must not crowd one out.
        let count = self.others.iter().filter(|(_, is_array)| *is_array == has_array).count();
        if !is_read && count < MAX_OTHERS && !self.others.contains(&other) {
            self.others.push(other);
        }
        Ok(())
    }

    /// Goes into the next value, if it is an array or an object.
    fn enter(&mut self, scanner: &mut Scanner<'_>, reached: usize) -> Result<bool, Error> {
        let Some(mark @ (b'[' | b'{')) = scanner.peek()? else { return Ok(false) };
        if self.open.len() == MAX_JSON_DEPTH {
            let kind = ErrorKind::OverLimit { what: "levels of nesting", limit: MAX_JSON_DEPTH };
            return Err(scanner.text().error(kind));
        }
        self.open.push(Open { is_array: mark == b'[', reached, is_at_start: true });
        scanner.expect(mark).map(|()| true)
    }

    fn finish(&mut self, notes: &mut Notes) -> Result<(), Error> {
        let (mut others, is_chosen) = (std::mem::take(&mut self.others), !self.chosen.is_empty());
        others.retain(|(_, has_array)| *has_array || !(is_chosen && self.is_found));
        let others = Vec::from_iter(others.into_iter().map(|(name, _)| name));
        if !self.is_found {
            let kind = ErrorKind::UnknownSheet {
                what: "array under",
                name: self.path.clone(),
                available: others,
            };
            return Err(kind.in_file(&notes.file));
        }
        let concern = if is_chosen { Concern::OtherArrays } else { Concern::OtherMembers };
        notes.warnings.extend((!others.is_empty()).then(|| Warning(concern(others))));
        Ok(())
    }
}
