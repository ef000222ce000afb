use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::Relation::*;
use super::*;

fn holds(surface: Surface, one: &str, relation: Relation, other: &str) -> bool {
    let [one, other] = [one, other].map(|it| Shape::parse(it.as_bytes(), surface).unwrap());
    one.relates(relation, &other, &mut || false).ok().unwrap()
}

/// A shape on a grid, with the points of a grid twice as fine that it covers, and those that are inside it.
struct Sample {
    text: String,
    covered: BTreeSet<(i32, i32)>,
    inside: BTreeSet<(i32, i32)>,
}

/// A point, a rectangle, or a rectangle with a hole.
fn sample(rng: &mut Rng) -> Sample {
    let (x, y) = (rng.i32(0..6), rng.i32(0..6));
    if rng.u8(..4) == 0 {
        let only = BTreeSet::from([(2 * x, 2 * y)]);
        return Sample { text: format!("POINT({x} {y})"), covered: only.clone(), inside: only };
    }
    let (w, h) = (rng.i32(1..6), rng.i32(1..6));
    let mut rings = vec![[x, y, x + w, y + h]];
    if w > 2 && h > 2 && rng.bool() {
        rings.push([x + 1, y + 1, x + w - 1, y + h - 1]);
    }
    let points = |ring: Option<&[i32; 4]>, margin: i32| -> BTreeSet<_> {
        let Some(&[a, b, c, d]) = ring else { return BTreeSet::new() };
        let column = |x| (2 * b + margin..=2 * d - margin).map(move |y| (x, y));
        (2 * a + margin..=2 * c - margin).flat_map(column).collect()
    };
    let ring_text = |&[a, b, c, d]: &[i32; 4]| match rng.bool() {
        true => format!("({a} {b}, {c} {b}, {c} {d}, {a} {d}, {a} {b})"),
        false => format!("({a} {b},{a} {d},{c} {d},{c} {b})"),
    };
    Sample {
        text: format!("POLYGON({})", rings.iter().map(ring_text).collect::<Vec<_>>().join(",")),
        covered: &points(rings.first(), 0) - &points(rings.get(1), 1),
        inside: &points(rings.first(), 1) - &points(rings.get(1), 0),
    }
}

#[test]
fn the_index_agrees_with_sets_of_points() {
    let (mut rng, mut index, mut model) =
        (Rng::with_seed(1), ShapeIndex::default(), BTreeMap::new());
    let shape = |it: &Sample| Shape::parse(it.text.as_bytes(), Surface::Flat).unwrap();
    for _ in 0..150 {
        let (document, samples) =
            (rng.u32(..20), Vec::from_iter((0..rng.u8(..3)).map(|_| sample(&mut rng))));
        index.set(document, samples.iter().map(shape).collect());
        model.insert(document, samples);
        let query = sample(&mut rng);
        for relation in [Within, Contains, Intersects, Disjoint] {
            let fits = |it: &Sample| match relation {
                Within => !query.text.starts_with("POINT") && it.inside.is_subset(&query.inside),
                Contains => !it.text.starts_with("POINT") && query.inside.is_subset(&it.inside),
                Intersects => !it.covered.is_disjoint(&query.covered),
                Disjoint => it.covered.is_disjoint(&query.covered),
            };
            let expected = model.iter().filter(|(_, all)| all.iter().any(fits)).map(|(id, _)| *id);
            let found = index.find(relation, &shape(&query), &mut || false);
            assert_eq!(found, Some(expected.collect()), "{relation:?} {}", query.text);
        }
    }
    assert_eq!(index.find(Disjoint, &Shape::Point([0.0; 2]), &mut || true), None);
    (0..20).for_each(|document| index.set(document, Vec::new()));
    assert_eq!((index.shape_bytes, index.tree.size()), (0, 0));
}

#[test]
fn on_the_sphere_edges_are_arcs_that_may_pass_the_date_line_or_circle_a_pole() {
    let within = |one, other| holds(Surface::Spherical, one, Within, other);
    let band = "POLYGON((0 50, 60 50, 60 60, 0 60, 0 50))";
    assert!(within("POINT(30 62)", band) && !within("POINT(30 52)", band));
    assert!(holds(Surface::Flat, "POINT(30 52)", Within, band));

    let pacific = "POLYGON((170 -10, -170 -10, -170 10, 170 10, 170 -10))";
    assert!(within("POINT(-180 0)", pacific) && within("POINT(-175 5)", pacific));
    assert!(within("POLYGON((175 0, -175 0, -175 5, 175 0))", pacific));
    assert!(holds(Surface::Spherical, "POINT(10 100)", Intersects, "POINT(-170 80)"));
    assert!(!within("POINT(0 0)", pacific) && !within("POINT(170 3)", pacific));

    for (cap, near, far) in [
        ("POLYGON((0 70, 120 70, -120 70))", "POINT(50 88)", "POINT(50 -88)"),
        ("POLYGON((0 -70, 120 -70, -120 -70))", "POINT(50 -88)", "POINT(50 88)"),
    ] {
        assert!(within(near, cap) && !within(far, cap) && within(cap, cap));
    }
}

#[test]
fn what_is_no_valid_shape_is_refused() {
    let many = format!("POLYGON(({}0 0))", "1 1,".repeat(wkt::MAX_POINTS));
    for text in [
        "",
        "LINESTRING(0 0, 1 1)",
        "POINT(1)",
        "POINT(1 2) 3",
        "POINT(inf 2)",
        "POLYGON((0 0, 1 1, 0 0))",
        "POLYGON((0 0, 1 1, 2 2, 0 0))",
        "POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))",
        "POLYGON((0 0, 4 0, 4 4, 2 0, 0 4, 0 0))",
        "POLYGON((0 0, 4 0, 4 4, 0 0), (5 5, 6 5, 6 6, 5 5))",
        &many,
    ] {
        assert!(Shape::parse(text.as_bytes(), Surface::Flat).is_err(), "{text:.60}");
    }
}
