//! What would corrupt memory in Lua's C interface must be a panic here.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;

type Misuse = fn(&mut Stack);

#[test]
fn misuse_of_the_stack_is_caught() {
    let misuses: [(&str, Misuse); 14] = [
        ("index 0", |stack| _ = stack.get(0)),
        ("below the bottom", |stack| _ = stack.get(-3)),
        ("an upvalue outside a function", |stack| _ = stack.get(Stack::upvalue(1))),
        ("popping too many", |stack| stack.pop(3)),
        ("replacing above the top", |stack| stack.replace(9)),
        ("replacing the registry", |stack| stack.replace(REGISTRY)),
        ("a string as a table", |stack| stack.get_item(2, 1)),
        ("too many arguments", |stack| _ = stack.call(2, Results::One, None)),
        ("overflow", |stack| (0..9000).for_each(|_| stack.push_nil())),
        ("bytecode", |stack| _ = stack.load(b"\x1bLua", b"name")),
        ("popping a string that is lent", |stack| stack.with_text(2, |stack, _| stack.pop(1))),
        ("replacing one", |stack| {
            stack.with_text(2, |stack, _| {
                stack.push_nil();
                stack.replace(2);
            });
        }),
        ("turning a key into a string", |stack| {
            _ = stack.for_each_entry(1, |stack| stack.text(-2).map(drop).ok_or(()));
        }),
        ("changing a table that is gone through", |stack| {
            _ = stack.for_each_entry(1, |stack| stack.set_entry(1).then_some(()).ok_or(()));
        }),
    ];
    for (what, misuse) in misuses {
        let vm = Vm::new();
        let mut stack = vm.stack();
        stack.push_table(0);
        stack.push_number(7.0);
        stack.set_item(1, 1);
        stack.push_string("text");
        assert!(catch_unwind(AssertUnwindSafe(|| misuse(&mut stack))).is_err(), "{what}");
    }
}

#[test]
#[should_panic = "the main stack is in use"]
fn there_is_one_main_stack_at_a_time() {
    let vm = Vm::new();
    let _both = (vm.stack(), vm.stack());
}

#[test]
fn a_lent_string_outlasts_collections() {
    let vm = Vm::new();
    let mut stack = vm.stack();
    stack.push_string([b'x'; 1000]);
    stack.with_text(TOP, |stack, text| {
        stack.push_string([b'y'; 1000]);
        stack.pop(1);
        stack.collector(Collector::Collect, 0);
        assert_eq!(text, [b'x'; 1000]);
    });
}
