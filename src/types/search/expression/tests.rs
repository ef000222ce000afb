use super::{Expression, Value};

/// With `@n` 6, `@s` "a, b" and nothing else.
fn run(text: &str) -> Result<Value, String> {
    let expression = Expression::parse(text.as_bytes())?;
    let value_of = |name: &[u8]| match name {
        b"n" => Some(Value::Number(6.0)),
        b"s" => Some(Value::text("a, b")),
        _ => None,
    };
    let row: Vec<_> = expression.properties().iter().map(|name| value_of(name)).collect();
    expression.evaluate(&row)
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let found = match run(text) {
            Ok(Value::Null) => "null".to_owned(),
            Ok(value) => String::from_utf8_lossy(&value.to_text()).into_owned(),
            Err(error) => error.split(' ').next().unwrap_or_default().to_owned(),
        };
        assert_eq!(found, *expected, "{text:.80}");
    }
}

#[test]
fn operators_bind_as_in_arithmetic() {
    check(&[
        ("1 + 2 * 3 - 4", "3"),
        ("@n-1", "5"),
        ("@n - -1", "7"),
        ("2 ^ 3 ^ 2", "512"),
        ("-2 ^ 2", "4"),
        ("7.5 % 2 * 2", "3"),
        ("1 || 0 && 0", "1"),
        ("!0 + 1", "0"),
        ("1 < 2 == 2 > 1", "1"),
        ("1e-2 + .5", "0.51"),
    ]);
}

#[test]
fn numbers_have_twelve_digits_unless_they_are_whole() {
    check(&[
        ("1 / 3", "0.333333333333"),
        ("2 ^ 62", "4611686018427387904"),
        ("2 ^ 70", "1.18059162072e+21"),
        ("100000000000.25", "100000000000"),
        ("0.00001", "1e-05"),
        ("0 * -1", "0"),
        ("-inf", "-inf"),
        ("sqrt(-1)", "nan"),
    ]);
}

#[test]
fn a_string_beside_a_number_is_read_as_one() {
    check(&[
        ("'10' > 9", "1"),
        ("'10' > '9'", "0"),
        ("'x' != 0", "1"),
        ("'x' < 1", "Error"),
        ("@s + 1", "SEARCH_NUMERIC_VALUE_INVALID"),
        ("NULL < -inf", "1"),
    ]);
}

#[test]
fn only_what_decides_the_result_must_exist() {
    check(&[
        ("@gone", "SEARCH_VALUE_NOT_FOUND"),
        ("exists(@gone) && @gone > 1", "0"),
        ("case(exists(@gone), @gone, 'none')", "none"),
        ("case(@n, @s, @gone)", "a, b"),
    ]);
}

#[test]
fn functions_on_strings_times_and_places() {
    check(&[
        (r#"format("%s%%\"%s", @n, UPPER(@s))"#, "6%\"A, B"),
        ("contains('aaa', 'aa')", "2"),
        ("substr('hello', -4, -1)", "ell"),
        ("substr('hello', 1e30, -1e30)", ""),
        ("strlen(@n)", "SEARCH_PARSE_ARGS"),
        ("timefmt(month(1709210096))", "2024-02-01T00:00:00Z"),
        ("timefmt(hour(1709210096), '%a %H:%M')", "Thu 12:00"),
        ("parsetime('29.2.24 12:34', '%d.%m.%y %H:%M')", "1709210040"),
        ("dayofyear(1709210096) + dayofweek(0)", "63"),
        ("year(inf)", "null"),
        ("geodistance('0,0', 0, 1)", "111226.3"),
        ("geodistance(0, 1, '0,0')", "111226.3"),
        ("geodistance('0,0', 'north')", "SEARCH_PARSE_ARGS"),
    ]);
    assert_eq!(run("split(@s)"), Ok(Value::List([Value::text("a"), Value::text("b")].into())));
}

#[test]
fn bad_and_excessive_expressions_are_refused() {
    for text in ["", "1 +", "(1", "1 2", "'a", "@", "n", "nan", "abs()", "no(1)", "abs(1,)"] {
        check(&[(text, "SEARCH_EXPR")]);
    }
    let costly = format!("contains('{}', '{}')", "a".repeat(30_000), "a".repeat(15_000));
    for text in ["(".repeat(500), "!".repeat(500), "2^".repeat(500), " ".repeat(70_000), costly] {
        check(&[(&text, "SEARCH_LIMIT_OVER")]);
    }
    check(&[(&format!("{}0", "1+".repeat(20_000)), "20000")]);
}

/// A sum of products, and its value.
fn arithmetic(rng: &mut fastrand::Rng, depth: u32) -> (String, f64) {
    let (mut text, mut sum) = ("0".to_owned(), 0.0);
    for _ in 0..rng.u32(1..3) {
        let (sign, factor) = (rng.bool(), f64::from(rng.i8(..)));
        let (inner, value) =
            if depth == 0 { ("@n".into(), 6.0) } else { arithmetic(rng, depth - 1) };
        text += &format!("{}{factor}*({inner})", if sign { '+' } else { '-' });
        sum += if sign { factor * value } else { -factor * value };
    }
    (text, sum)
}

#[test]
fn random_arithmetic_agrees_with_rust_and_a_cut_never_panics() {
    let mut rng = fastrand::Rng::with_seed(22);
    for _ in 0..300 {
        let (text, value) = arithmetic(&mut rng, 3);
        assert_eq!(run(&text), Ok(Value::Number(value)), "{text}");
        let cut = &text[..rng.usize(..text.len())];
        let is_balanced = cut.matches('(').count() == cut.matches(')').count();
        assert!(run(cut).is_err() || is_balanced, "{cut}");
    }
}
