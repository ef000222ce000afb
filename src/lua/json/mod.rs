//! The `cjson` library. Each instance has a list of settings, which is the upvalue of its functions.

mod decode;
mod encode;

use super::proxy;
use super::vm::Return::Values;
use super::vm::{Fault, Index, Native, NativeResult, REGISTRY, Stack, TOP, Value};

/// The letter that follows a backslash, and the byte that it stands for.
const ESCAPES: [(u8, u8); 8] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (b'/', b'/'),
    (b'b', 8),
    (b'f', 12),
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
];

const SETTINGS: Index = Stack::upvalue(1);
/// A table is an array if its metatable has this field. The registry has such a metatable under the same name.
const ARRAY_MARK: &str = "__is_cjson_array";
const SWITCH: &[&str] = &["off", "on"];

/// The place of each in the list.
#[derive(Clone, Copy)]
enum Setting {
    ConvertsSparse = 1,
    SparseRatio,
    SparseSafeLen,
    EncodeDepth,
    DecodeDepth,
    Digits,
    KeepsBuffer,
    /// Whether NaN and the infinities are refused, printed, or turned into null.
    EncodesInvalid,
    DecodesInvalid,
    /// Whether a decoded array gets a metatable by which it stays one, even when it is empty.
    MarksArrays,
}

const DEFAULTS: [i32; 10] = [0, 2, 10, 1000, 1000, 14, 1, 0, 1, 0];

/// What a setting may be.
#[derive(Clone, Copy)]
enum Allowed {
    Between(i32, i32),
    /// The first two are also false and true.
    Named(&'static [&'static str]),
}

impl Setting {
    fn get(self, stack: &mut Stack) -> i32 {
        stack.get_item(SETTINGS, self as usize);
        let value = stack.number(TOP).unwrap_or_default();
        stack.pop(1);
        value as i32
    }

    fn values(self) -> Allowed {
        match self {
            Self::ConvertsSparse | Self::KeepsBuffer | Self::DecodesInvalid | Self::MarksArrays => {
                Allowed::Named(SWITCH)
            }
            Self::EncodesInvalid => Allowed::Named(&["off", "on", "null"]),
            Self::SparseRatio | Self::SparseSafeLen => Allowed::Between(0, i32::MAX),
            Self::EncodeDepth | Self::DecodeDepth => Allowed::Between(1, i32::MAX),
            Self::Digits => Allowed::Between(1, 14),
        }
    }
}

/// Pushes a new instance.
pub fn open(stack: &mut Stack) {
    use Setting::*;
    let functions: [(_, Native); 10] = [
        ("encode", encode::encode),
        ("decode", decode::decode),
        ("encode_sparse_array", |stack| {
            configure(stack, &[ConvertsSparse, SparseRatio, SparseSafeLen])
        }),
        ("encode_max_depth", |stack| configure(stack, &[EncodeDepth])),
        ("decode_max_depth", |stack| configure(stack, &[DecodeDepth])),
        ("encode_number_precision", |stack| configure(stack, &[Digits])),
        ("encode_keep_buffer", |stack| configure(stack, &[KeepsBuffer])),
        ("encode_invalid_numbers", |stack| configure(stack, &[EncodesInvalid])),
        ("decode_invalid_numbers", |stack| configure(stack, &[DecodesInvalid])),
        ("decode_array_with_array_mt", |stack| configure(stack, &[MarksArrays])),
    ];
    stack.push_table(DEFAULTS.len());
    for (value, position) in DEFAULTS.into_iter().zip(1..) {
        stack.push_number(value.into());
        stack.set_item(-2, position);
    }
    stack.push_table(0);
    for (name, function) in functions {
        stack.push_copy(-2);
        stack.push_native(function, 1);
        stack.set_field(name);
    }
    stack.replace(-2);
    stack.set_natives(&[("new", |stack| {
        open(stack);
        Ok(Values(1))
    })]);
    stack.push_null();
    stack.set_field("null");
    for (name, text) in [("_NAME", "cjson"), ("_VERSION", "2.1.0")] {
        stack.push_string(text);
        stack.set_field(name);
    }
}

/// Makes the table on top an array for good.
fn mark_as_array(stack: &mut Stack) {
    if stack.get_field(REGISTRY, ARRAY_MARK) == Value::Nil {
        stack.pop(1);
        stack.push_table(0);
        stack.push_bool(true);
        stack.set_field(ARRAY_MARK);
        // All scripts share it.
        proxy::protect(stack);
        stack.push_string(ARRAY_MARK);
        stack.push_copy(-2);
        stack.set_entry(REGISTRY);
    }
    stack.set_metatable();
}

fn is_marked_as_array(stack: &mut Stack, table: Index) -> bool {
    let len = stack.len();
    let is_marked = stack.get_metatable(table) && {
        proxy::push_original(stack, len + 1);
        !matches!(stack.get_field(TOP, ARRAY_MARK), Value::Nil | Value::Bool(false))
    };
    stack.resize(len);
    is_marked
}

/// Changes each setting whose argument is not nil, and returns them all.
fn configure(stack: &mut Stack, settings: &[Setting]) -> NativeResult {
    let count = settings.len() as Index;
    if stack.len() > count {
        return Err(Fault::argument(count + 1, "found too many arguments"));
    }
    stack.resize(count);
    for (&setting, index) in settings.iter().zip(1..) {
        if stack.get(index) != Value::Nil {
            stack.push_number(read_setting(stack, index, setting.values())?.into());
            stack.set_item(SETTINGS, setting as usize);
        }
        match (setting.values(), setting.get(stack)) {
            (Allowed::Between(..), value) => stack.push_number(value.into()),
            (Allowed::Named(_), value @ ..2) => stack.push_bool(value == 1),
            (Allowed::Named(names), value) => stack.push_string(names[value as usize]),
        }
    }
    Ok(Values(count))
}

fn read_setting(stack: &Stack, index: Index, values: Allowed) -> Result<i32, Fault> {
    match (values, stack.get(index)) {
        (Allowed::Between(min, max), _) => Some(stack.int_argument(index)? as i32)
            .filter(|value| (min..=max).contains(value))
            .ok_or_else(|| Fault::argument(1, format!("expected integer between {min} and {max}"))),
        (Allowed::Named(_), Value::Bool(value)) => Ok(value.into()),
        (Allowed::Named(names), _) => {
            let given = String::from_utf8_lossy(stack.text_argument(index)?);
            let position = names.iter().position(|&name| name == given);
            let invalid = || Fault::argument(index, format!("invalid option '{given}'"));
            Ok(position.ok_or_else(invalid)? as i32)
        }
    }
}

fn one_argument(stack: &Stack) -> Result<(), Fault> {
    if stack.len() == 1 { Ok(()) } else { Err(Fault::argument(1, "expected 1 argument")) }
}
