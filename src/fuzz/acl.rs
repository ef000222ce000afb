//! ACL rules, one on each line, and the same bytes as an ACL file. What is saved must load as the same users.

use super::Target;
use super::instance::access;
use super::scratch::Scratch;
use crate::acl::Acl;
use crate::commands;
use crate::config::Config;
use crate::resp::Request;

pub const ACL: Target = Target { run, seeds };

const REQUESTS: &str =
    "get a,set b 1,copy a ab,select 0,select 1,config get a,publish a b,psubscribe a*";

fn run(input: &[u8]) {
    thread_local!(static CONFIG: Config = Config::default());
    CONFIG.with(|config| {
        let (scratch, mut acl) = (Scratch::new(), access(config));
        let rules: Vec<_> = input.split(|&byte| byte == b'\n').collect();
        if acl.set_user(b"u", &rules, config).is_err()
            && acl.load_file(&scratch.write("given.acl", input), config).is_err()
        {
            return;
        }
        let (saved, mut again) = (listing(&acl), access(config));
        again.load_file(&scratch.write("saved.acl", &saved), config).unwrap();
        assert_eq!(saved.escape_ascii().to_string(), listing(&again).escape_ascii().to_string());
        assert_eq!(verdicts(&acl), verdicts(&again));
    });
}

fn listing(acl: &Acl) -> Vec<u8> {
    acl.accounts().map(|account| account.to_line()).collect::<Vec<_>>().join(&b'\n')
}

fn verdicts(acl: &Acl) -> Vec<bool> {
    let verdicts = REQUESTS.split(',').flat_map(|line| {
        let request: Request = line.split(' ').collect();
        let command = commands::find_for(request.args()).unwrap();
        acl.accounts()
            .map(move |account| account.user().check(command.attempt(request.args(), 0)).is_ok())
    });
    verdicts.collect()
}

fn seeds() -> Vec<Vec<u8>> {
    let rules = [
        "on >a >b <a ~a* %R~b %W~b %RW~c &a* +@all -@dangerous +config|get".into(),
        "off nopass allkeys allchannels allcommands -select +select|0 skip-sanitize-payload".into(),
        "(+get ~a) (%W~* +@write &* ) clearselectors (+copy ~a*) resetkeys resetchannels".into(),
        format!("reset resetpass nocommands +@read -get #{0} !{0}", "0a".repeat(32)),
    ];
    let forms = |rules: &String| {
        [rules.replace(' ', "\n"), format!("# Users\nuser a {rules}\nuser default on\n")]
    };
    rules.iter().flat_map(forms).map(Vec::from).collect()
}
