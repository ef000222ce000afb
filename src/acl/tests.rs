//! Decisions on requests, and rules that must read back as they are listed.

use super::*;
use crate::base::ids::CommandId;
use crate::config::ChannelDefault;
use crate::resp::Request;
use crate::spec::{Flags, Group, KeyFlags, KeySpec, Spec};

fn spec(name: &str, flags: Flags, key: Option<KeyFlags>) -> &'static Spec {
    Box::leak(Box::new(Spec {
        flags,
        keys: key.into_iter().map(|flags| KeySpec::at(1, flags).through(-1)).collect(),
        group: Group { name: "", category: key.map(|_| "string") },
        ..Spec::new(name, -1)
    }))
}

fn acl() -> Acl {
    let catalog = Catalog(vec![
        spec("get", Flags::READONLY, Some(KeyFlags::ACCESS)),
        spec("set", Flags::WRITE, Some(KeyFlags::UPDATE)),
        spec("exists", Flags::READONLY, Some(KeyFlags::RO)),
        spec("select", Flags::FAST, None),
        spec("subscribe", Flags::PUBSUB, None),
        spec("psubscribe", Flags::PUBSUB, None),
        spec("config", Flags::empty(), None),
        spec("config|get", Flags::ADMIN, None),
        spec("config|set", Flags::ADMIN, None),
    ]);
    Acl::new(catalog, &Config::default()).unwrap()
}

fn words(text: &[u8]) -> Vec<&[u8]> {
    text.split(|&byte| byte == b' ').collect()
}

fn check(acl: &Acl, user: &User, request: &str) -> Result<(), Denial> {
    let request: Request = request.split(' ').collect();
    let id: CommandId = acl.catalog.find(request.args().get(0).unwrap()).unwrap();
    user.check(Attempt {
        id,
        spec: acl.catalog.0[usize::from(id.0)],
        request: request.args(),
        database: 0,
    })
}

#[test]
fn a_request_must_fit_one_selector_whole() {
    let acl = acl();
    let grammar = acl.grammar(&Config::default());
    for (rules, request, expected) in [
        ("+@all -@write ~*", "set a", Err(Denial::Command)),
        ("+config -config|set", "config|get", Ok(())),
        ("+config -config|set", "config|set", Err(Denial::Command)),
        ("+select|A", "select a", Ok(())),
        ("+select|a -@fast", "select a", Err(Denial::Command)),
        ("+@all %R~a* %W~b*", "get ab ba", Err(Denial::Key(2))),
        ("+@all %R~a* %W~b*", "exists ab ba", Ok(())),
        ("(+get ~a) (+get ~b)", "get a b", Err(Denial::Key(2))),
        ("+set ~a (+get ~b)", "get a", Err(Denial::Key(1))),
        ("+@all &a*", "subscribe ab", Ok(())),
        ("+@all &a*", "psubscribe a* ab*", Err(Denial::Channel(2))),
    ] {
        let user = User::new(grammar).with_rules(&words(rules.as_bytes()), grammar).unwrap();
        assert_eq!(check(&acl, &user, request), expected, "{rules}: {request}");
    }
}

const RULES: &str = "on off nopass resetpass >a >b <a reset skip-sanitize-payload clearselectors \
    allkeys resetkeys ~a ~b* %R~a %W~a %R~* %W~* %RW~b %~a %R ~ ~a) ~\" ~(a \
    &* &a &b* & resetchannels +@all -@all +@read -@read +@fast -@fast -@admin +@string \
    +get -GET +set -select +select +select|0 +select|A +select|0) -select|0 +subscribe +psubscribe \
    +config -config +config|get -config|set (+get (~a (+@all ~b) ) ( () (( + - # !";

const REQUESTS: &str = "get a,get ba,set a,set ba,exists c,select 0,select a,select 1,subscribe a,\
    subscribe bb,psubscribe b*,config|get,config|set";

#[test]
fn what_is_listed_reads_back_as_the_same_user() {
    let (mut rng, mut acl, mut config) = (fastrand::Rng::with_seed(1), acl(), Config::default());
    let mut rules = words(RULES.as_bytes());
    rules.extend([&b"(~a) +get)"[..], b"+select|a b", b"~a\nuser", b"&\xff", b"( %R~* +get )"]);
    let mut accepted = 0;
    for _ in 0..10_000 {
        let defaults = [ChannelDefault::All, ChannelDefault::None];
        config.acl_pubsub_default = rng.choice(defaults).unwrap();
        let chosen: Vec<_> = (0..rng.usize(1..4)).map(|_| *rng.choice(&rules).unwrap()).collect();
        let before = acl.get(b"u").map(|account| account.to_line());
        if acl.set_user(b"u", &chosen, &config).is_err() {
            assert_eq!(acl.get(b"u").map(|account| account.to_line()), before);
            continue;
        }
        accepted += 1;
        config.acl_pubsub_default = rng.choice(defaults).unwrap();
        let (user, grammar) = (acl.get(b"u").unwrap().user(), acl.grammar(&config));
        let listed = user.describe();
        let shown = listed.escape_ascii();
        assert!(!listed.contains(&b'\n'), "{shown}");
        let again = User::new(grammar).with_rules(&words(&listed), grammar).unwrap();
        assert_eq!(again.describe(), listed, "{shown}");
        for request in REQUESTS.split(',') {
            let verdict = check(&acl, &user, request);
            assert_eq!(check(&acl, &again, request), verdict, "{shown}: {request}");
            assert!(verdict.is_ok() || !user.is_unrestricted(), "{shown}: {request}");
        }
    }
    assert!(accepted > 3000, "{accepted}");
}
