//! Keeps the source in the shape that `docs/architecture.md` shows. Each rule is also shown a tree that breaks it.

mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use self::tree::{Module, Tree};

/// The fields of `Node` that are plain values, which anyone may read and set.
const PLAIN_VALUES: [&str; 3] = ["Config", "Stats", "Switches"];

fn source() -> Tree {
    Tree::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"))
}

/// The names in one column of the doc's table that starts with this heading, row by row.
fn documented(heading: &str, column: usize) -> Vec<Vec<&'static str>> {
    let lines = include_str!("../../../docs/architecture.md").lines();
    let rows = lines.skip_while(|line| !line.starts_with(heading)).skip(2);
    let cells = rows.map_while(|row| row.strip_prefix('|')?.split('|').nth(column));
    cells.map(|cell| cell.split('`').skip(1).step_by(2).collect()).collect()
}

fn imports_that_point_up(tree: &Tree, layers: &[Vec<&str>]) -> Vec<String> {
    let depth = |folder: &str| {
        let depth = layers.iter().position(|layer| layer.contains(&folder));
        depth.unwrap_or_else(|| panic!("`{folder}` is in no layer"))
    };
    let mut faults = Vec::new();
    for module in tree.code.keys() {
        for used in tree.used_by(module) {
            let pair = [module[0].as_str(), &used[0]];
            if depth(pair[1]) < depth(pair[0])
                || pair.contains(&"net") && pair.contains(&"keyspace")
            {
                faults.push(format!("{} uses {}", module.join("/"), used.join("/")));
            }
        }
    }
    faults
}

/// The groups of siblings, files or folders, of which each uses all the others, directly or not.
fn circles(tree: &Tree) -> BTreeSet<Vec<String>> {
    let mut uses = BTreeMap::<Module, BTreeSet<Module>>::new();
    for module in tree.code.keys() {
        for used in tree.used_by(module) {
            if let Some(fork) = module.iter().zip(&used).position(|(own, other)| own != other) {
                uses.entry(module[..=fork].into()).or_default().insert(used[..=fork].into());
            }
        }
    }
    let reached_from = |start: &Module| {
        let (mut reached, mut next) = (BTreeSet::new(), vec![start.clone()]);
        while let Some(module) = next.pop() {
            let used = uses.get(&module).into_iter().flatten();
            next.extend(used.filter(|&it| reached.insert(it.clone())).cloned());
        }
        reached
    };
    let circle_of = |module: &Module| -> Vec<_> {
        let members =
            reached_from(module).into_iter().filter(|it| reached_from(it).contains(module));
        members.map(|member| member.join("/")).collect()
    };
    uses.keys().map(circle_of).filter(|circle| !circle.is_empty()).collect()
}

/// The fields that code outside a subsystem could reach: those of a part of `Node`, and of the parts that it lends
/// out for changing. The compiler sees to the rest.
fn exposed_fields(tree: &Tree) -> Vec<String> {
    let block = |module: &Module, opening: &str| -> Vec<(&str, &str)> {
        let lines = tree.code[module].lines().skip_while(|line| line.trim() != opening).skip(1);
        let lines = lines.map(str::trim).take_while(|&line| line != "}");
        lines.filter_map(|line| line.trim_end_matches([',', ';']).split_once(": ")).collect()
    };
    let node = vec!["node".to_owned()];
    let parts = block(&node, "pub struct Node {").into_iter().map(|(_, name)| name);
    let mut parts: Vec<_> = parts
        .map(|name| name.trim_start_matches("Option<Box<").trim_end_matches('>'))
        .filter(|name| !PLAIN_VALUES.contains(name))
        .map(|name| (node.clone(), name))
        .collect();
    let mut faults = Vec::new();
    while let Some((user, name)) = parts.pop() {
        let home = tree.home_of(&[user, vec![name.into()]].concat());
        let named = block(&home, &format!("pub struct {name} {{")).into_iter().map(|it| it.0);
        let unnamed = tree.code[&home].split(&format!("pub struct {name}(")).nth(1);
        let unnamed = unnamed.into_iter().flat_map(|it| it.lines().next().unwrap().split(", "));
        let fields: Vec<_> = named.chain(unnamed).collect();
        assert!(!fields.is_empty(), "`{name}` is not in {home:?}");
        for field in fields {
            let stays_in_folder = field.starts_with("pub(super) ") && home.len() > 1;
            if field.starts_with("pub ") || field.starts_with("pub(") && !stays_in_folder {
                faults.push(format!("{name} has {field}"));
            }
        }
        let lent = block(&home, "accessors! {").into_iter().filter(|(it, _)| it.ends_with("_mut"));
        parts.extend(lent.map(|(_, name)| (home.clone(), name)));
    }
    faults
}

#[test]
fn imports_point_down() {
    assert_eq!(imports_that_point_up(&source(), &documented("| Layer |", 1)), [""; 0]);

    let tree = Tree::of([("top.rs", "crate::low::f();"), ("low.rs", "use crate::{top::g as h};")]);
    assert_eq!(imports_that_point_up(&tree, &[vec!["top"], vec!["low"]]), ["low uses top"]);
}

#[test]
fn unsafe_stays_at_the_bottom() {
    let bottom = documented("| Layer |", 1).pop().unwrap();
    for (module, code) in &source().code {
        let may = bottom.contains(&module[0].as_str()) || module.join("/").starts_with("lua/vm");
        assert!(may || !code.contains("unsafe_code"), "{module:?} has unsafe code");
    }
}

#[test]
fn siblings_form_only_the_circles_that_are_listed() {
    let listed = documented("| Circle |", 0).into_iter();
    let listed = listed.map(|circle| circle.into_iter().map(String::from).collect()).collect();
    assert_eq!(circles(&source()), listed);

    let tree = Tree::of([
        ("a/mod.rs", "pub use self::first::First;\nuse self::third::Third;"),
        ("a/first.rs", "use super::second::deep::{Second, f};"),
        ("a/second/deep.rs", "fn f() { crate::a::third::g() }"),
        ("a/third.rs", "use super::First;"),
        ("a/outside.rs", "use super::First;"),
    ]);
    assert_eq!(Vec::from_iter(circles(&tree)), [["a/first", "a/second", "a/third"]]);
}

#[test]
fn no_code_can_reach_the_fields_of_another_subsystem() {
    assert_eq!(exposed_fields(&source()), [""; 0]);

    let tree = Tree::of([
        ("node/mod.rs", "use crate::bus::Bus;\npub struct Node {\npub bus: Bus,\n}"),
        (
            "bus/mod.rs",
            "use self::link::Link;\npub struct Bus {\npub(super) epoch: u64,\nlink: Link,\n}\n\
             accessors! {\nlink, link_mut: Link;\n}",
        ),
        ("bus/link.rs", "pub struct Link {\npub(super) sent: u64,\npub port: u16,\n}"),
    ]);
    assert_eq!(exposed_fields(&tree), ["Bus has pub(super) epoch", "Link has pub port"]);
}
