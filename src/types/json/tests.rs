//! Random edits to a document and to a plain model of it, with sizes on both sides of each change of form.

use fastrand::Rng;

use super::files;
use super::store::{Document, Draft, Place, ROOT, Value};
use super::text::{parse, push_compact};
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart, ValueType};

#[derive(Clone)]
enum Model {
    /// As JSON text.
    Scalar(String),
    Array(Vec<Model>),
    Object(Vec<(String, Model)>),
}

impl Model {
    /// With about this many values.
    fn random(rng: &mut Rng, size: usize) -> Self {
        let len = if rng.bool() { size } else { rng.usize(..=size.min(4)) };
        let member = |rng: &mut Rng| {
            let size = if len < 5 || rng.usize(..len) < 2 { size / 3 } else { 0 };
            Self::random(rng, size)
        };
        match rng.u8(..if size > 0 { 2 } else { 10 }) {
            0 => Self::Array((0..len).map(|_| member(rng)).collect()),
            1 => Self::Object((0..len).map(|_| (new_name(rng), member(rng))).collect()),
            2 => Self::Scalar(
                rng.choice(["null", "true", "false", "-0.0", "1e300", "18446744073709551615"])
                    .unwrap()
                    .into(),
            ),
            3 | 4 => Self::Scalar((rng.i64(..) >> rng.u8(..64)).to_string()),
            5 => Self::Scalar(format!("{:?}", f64::from(rng.i32(-99_999..99_999)) / 100.0)),
            6 if rng.u8(..50) == 0 => Self::Scalar(format!("{:?}", 1.0 + rng.f64())),
            _ => Self::Scalar(format!("\"{}\"", random_text(rng))),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Scalar(text) => text.clone(),
            Self::Array(items) => {
                format!("[{}]", items.iter().map(Self::text).collect::<Vec<_>>().join(","))
            }
            Self::Object(members) => {
                let members =
                    members.iter().map(|(name, value)| format!("\"{name}\":{}", value.text()));
                format!("{{{}}}", members.collect::<Vec<_>>().join(","))
            }
        }
    }

    fn draft(&self) -> Draft {
        parse(&self.text(), None).unwrap()
    }

    /// Goes some way down, and notes it in `place`.
    fn pick(&mut self, rng: &mut Rng, place: &mut Place) -> &mut Self {
        let len = match self {
            Self::Scalar(_) => 0,
            Self::Array(items) => items.len(),
            Self::Object(members) => members.len(),
        };
        if len == 0 || rng.u8(..3) == 0 {
            return self;
        }
        let index = rng.usize(..len);
        place.push(index as u32);
        match self {
            Self::Array(items) => items[index].pick(rng, place),
            Self::Object(members) => members[index].1.pick(rng, place),
            Self::Scalar(_) => self,
        }
    }

    /// Reaches every value by its index, and by its name.
    fn assert_found_in(&self, value: Value) {
        match self {
            Self::Scalar(text) => assert_eq!(&text_of(value), text),
            Self::Array(items) => {
                assert_eq!(value.len(), items.len());
                items
                    .iter()
                    .enumerate()
                    .for_each(|(index, item)| item.assert_found_in(value.get(index).unwrap()));
            }
            Self::Object(members) => {
                assert!(value.len() == members.len() && value.find(b"absent").is_none());
                for (index, (name, member)) in members.iter().enumerate() {
                    let (found_index, found) = value.find(name.as_bytes()).unwrap();
                    assert_eq!(found_index, index);
                    member.assert_found_in(found);
                }
            }
        }
    }
}

fn new_name(rng: &mut Rng) -> String {
    format!("{:x}", rng.u64(..))
}

fn random_text(rng: &mut Rng) -> String {
    let most = if rng.u8(..40) == 0 { 3000 } else { 12 };
    "é".repeat(rng.usize(..most))
}

fn text_of(value: Value) -> String {
    let mut text = Vec::new();
    push_compact(&mut text, value);
    String::from_utf8(text).unwrap()
}

fn edit(document: &mut Document, root: &mut Model, rng: &mut Rng, shrinks: bool) {
    let mut place = Place::from_slice(ROOT);
    let size = if rng.u8(..30) == 0 { 300 } else { rng.usize(..3) };
    let (target, new) = (root.pick(rng, &mut place), Model::random(rng, size));
    let removes = rng.u8(..10) < if shrinks { 9 } else { 3 };
    match target {
        Model::Array(items) if removes && !items.is_empty() => {
            let start = rng.usize(..items.len());
            let end = if rng.u8(..40) == 0 { rng.usize(start..=items.len()) } else { start + 1 };
            document.remove_elements(&place, start..end);
            items.drain(start..end);
        }
        Model::Object(members) if removes && !members.is_empty() => {
            let (name, _) = members.swap_remove(rng.usize(..members.len()));
            document.remove_member(&place, name.as_bytes());
        }
        Model::Array(items) if place[..] == *ROOT || rng.u8(..8) > 0 => {
            let index = rng.usize(..=items.len());
            document.insert_element(&place, index, new.draft().value());
            items.insert(index, new);
        }
        Model::Object(members) if place[..] == *ROOT || rng.u8(..8) > 0 => {
            let name = new_name(rng);
            document.add_member(&place, name.as_bytes(), new.draft().value());
            members.push((name, new));
        }
        Model::Scalar(text) if text.ends_with('"') && rng.bool() => {
            let more = random_text(rng);
            document.extend_string(&place, more.as_bytes());
            text.insert_str(text.len() - 1, &more);
        }
        _ => {
            document.replace(&place, new.draft().value());
            *target = new;
        }
    }
}

struct Saved(Vec<u8>);

impl Saved {
    fn of(parts: &[files::Part]) -> Self {
        let mut bytes = Vec::new();
        for part in parts {
            part.save(&mut |field| match field {
                Field::String(piece) => bytes.extend(piece),
                _ => panic!("{field:?}"),
            });
        }
        Self(bytes)
    }
}

impl ReadFields for Saved {
    fn signed(&mut self) -> Result<i64, Unreadable> {
        Err(Unreadable("it is a string"))
    }

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        Err(Unreadable("it is a string"))
    }

    fn double(&mut self) -> Result<f64, Unreadable> {
        Err(Unreadable("it is a string"))
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        Ok(&self.0)
    }
}

#[test]
fn edits_agree_with_a_plain_model_and_never_reach_a_copy_or_a_snapshot() {
    for (seed, size) in (0..).zip([0, 3, 10, 40, 100, 150, 300, 1000, 6000].repeat(3)) {
        let rng = &mut Rng::with_seed(seed);
        let mut model = Model::random(rng, size);
        let mut document = Document::from(model.draft());
        for round in 0..4 {
            let (text, copy) = (model.text(), document.clone());
            let (parts, version) = (document.freeze(), document.saved_version().unwrap());
            (0..250).for_each(|_| edit(&mut document, &mut model, rng, round >= 2));
            assert!(text_of(document.root()) == model.text(), "seed {seed}");
            model.assert_found_in(document.root());
            let loaded = Document::load(&mut Saved::of(&parts), version).unwrap();
            assert!(text_of(loaded.root()) == text && text_of(copy.root()) == text, "seed {seed}");
        }
    }
}

#[test]
fn an_object_that_grows_and_shrinks_finds_its_members_and_gives_its_memory_back() {
    let (mut document, mut rng) = (Document::from(parse("{}", None).unwrap()), Rng::with_seed(1));
    let mut names: Vec<_> = (0..20_000).map(|number| number.to_string()).collect();
    names.iter().for_each(|name| document.add_member(ROOT, name.as_bytes(), Value::boolean(true)));
    while names.len() > 1 {
        let removed = names.swap_remove(rng.usize(..names.len()));
        document.remove_member(ROOT, removed.as_bytes());
        let index = rng.usize(..names.len());
        assert_eq!(document.root().find(names[index].as_bytes()).unwrap().0, index);
        assert!(document.root().find(removed.as_bytes()).is_none());
    }
    assert!(document.heap_bytes() <= 16, "{}", document.heap_bytes());
}

#[test]
fn the_last_value_of_a_repeated_name_wins_at_any_size() {
    let large = format!("[{}0]", "1000,".repeat(1000));
    for len in [2, 100, 1000] {
        let members = |value: &str| {
            (0..len).map(|it| format!("\"{it}\":{value}")).collect::<Vec<_>>().join(",")
        };
        for (first, last) in [("1", "2"), ("1", &*large), (&*large, "2")]
            .into_iter()
            .take(if len > 100 { 1 } else { 3 })
        {
            let draft = parse(&format!("{{{},{}}}", members(first), members(last)), None).unwrap();
            assert!(text_of(draft.value()) == format!("{{{}}}", members(last)));
        }
    }
}

#[test]
fn an_edit_during_a_snapshot_copies_one_run() {
    let records = format!("[{}0]", r#"{"name":"a record","tags":[1,2,3]},"#.repeat(50_000));
    let mut document = Document::from(parse(&records, None).unwrap());
    let parts = document.freeze();
    document.replace(&[0, 31_234, 1, 2], Value::EMPTY_OBJECT);
    let left_over: Vec<_> = parts.iter().filter(|part| part.is_left_over()).collect();
    assert!(left_over.len() == 1 && left_over[0].memory_bytes() < 20_000);
    assert!(parts.len() < 200 && document.heap_bytes() < records.len());
}
