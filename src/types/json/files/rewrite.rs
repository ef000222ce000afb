//! The commands that rebuild a document. A large one comes member by member, so no command is much larger than a run.

use super::items::{Item, Outline};
use crate::base::decimal::Decimal;
use crate::types::json::number::Precision;
use crate::types::json::store::{Kind, Members, Value};
use crate::types::json::text;

pub fn rebuild(item: &Item, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
    let mut writer = Writer { key, command, path: b"$".to_vec() };
    match item {
        Item::Packed(root) => writer.set(Value::Packed(root)),
        Item::Run { of: None, run, .. } => writer.set(Value::Packed(&run.0)),
        Item::Opening(outline) => {
            let empty =
                if outline.kind.is_object() { Value::EMPTY_OBJECT } else { Value::EMPTY_ARRAY };
            if let (Some(array), None) = (&outline.parent, &outline.name) {
                writer.enter_outline(array);
                writer.append([empty].into_iter());
            } else {
                writer.enter_outline(outline);
                writer.set(empty);
            }
        }
        Item::Run { of: Some(outline), first_index, run } => {
            writer.enter_outline(outline);
            writer.add_members(outline.kind, *first_index, Members::of_run(&run.0, outline.kind));
        }
        Item::Closing(_) => {}
    }
}

struct Writer<'a> {
    key: &'a [u8],
    command: &'a mut dyn FnMut(&[&[u8]]),
    /// The path of the value that is being written.
    path: Vec<u8>,
}

impl Writer<'_> {
    fn enter_outline(&mut self, outline: &Outline) {
        if let Some(parent) = &outline.parent {
            self.enter_outline(parent);
            self.enter(outline.name.as_deref(), outline.index);
        }
    }

    fn enter(&mut self, name: Option<&[u8]>, index: usize) {
        let Some(name) = name else {
            return self.path.extend([b"[", &Decimal::new(index)[..], b"]"].concat());
        };
        self.path.extend(b"[\"");
        for &byte in name {
            self.path.extend(b"\"\\".contains(&byte).then_some(b'\\'));
            self.path.push(byte);
        }
        self.path.extend(b"\"]");
    }

    fn visit_members(
        &mut self,
        kind: Kind,
        first_index: usize,
        members: Members,
        visit: fn(&mut Self, Value),
    ) {
        let own_len = self.path.len();
        for (index, (name, value)) in (first_index..).zip(members) {
            self.enter(kind.is_object().then_some(name), index);
            visit(self, value);
            self.path.truncate(own_len);
        }
    }

    fn add_members(&mut self, kind: Kind, first_index: usize, members: Members) {
        match kind {
            Kind::Object => self.visit_members(kind, first_index, members, Self::set),
            Kind::Narrow(precision) if first_index == 0 => self.set_narrow(precision, members),
            _ => {
                self.append(members.clone().map(|(_, value)| value));
                self.visit_members(kind, first_index, members, Self::restore_precisions);
            }
        }
    }

    fn set(&mut self, value: Value) {
        (self.command)(&[b"JSON.SET", self.key, &self.path, &text_of(value)]);
        self.restore_precisions(value);
    }

    fn append<'v>(&mut self, values: impl Iterator<Item = Value<'v>>) {
        let texts: Vec<_> = values.map(text_of).collect();
        let words = [b"JSON.ARRAPPEND", self.key, &self.path]
            .into_iter()
            .chain(texts.iter().map(Vec::as_slice));
        (self.command)(&words.collect::<Vec<_>>());
    }

    /// `FPHA` would apply to all arrays in a value, so each narrow one is set again by itself.
    fn restore_precisions(&mut self, value: Value) {
        match value.kind() {
            Some(Kind::Narrow(precision)) => self.set_narrow(precision, value.members()),
            Some(kind) => self.visit_members(kind, 0, value.members(), Self::restore_precisions),
            None => {}
        }
    }

    fn set_narrow(&mut self, precision: Precision, elements: Members) {
        let texts: Vec<_> = elements.map(|(_, element)| text_of(element)).collect();
        let array = [b"[", &texts.join(&b',')[..], b"]"].concat();
        (self.command)(&[
            b"JSON.SET",
            self.key,
            &self.path,
            &array,
            b"FPHA",
            precision.option().as_bytes(),
        ]);
    }
}

fn text_of(value: Value) -> Vec<u8> {
    let mut text = Vec::new();
    text::push_compact(&mut text, value);
    text
}
