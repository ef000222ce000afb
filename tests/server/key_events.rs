//! The notifications about keys that are replaced, and about the fields of hashes.

use crate::harness::Server;

/// Runs each command and expects its messages, in order and each as `kind:subject message`.
fn check_messages(classes: &str, steps: &[(&str, &[&str])]) {
    let server = Server::start_with(&["--notify-keyspace-events", classes]);
    let (mut listener, mut writer) = server.two_clients();
    listener.call("PSUBSCRIBE *");
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    for (command, expected) in steps {
        assert!(!writer.call(command).is_error(), "{command}");
        writer.check("PUBLISH done done", ":1");
        let messages = std::iter::repeat_with(|| listener.read().texts()).map_while(|message| {
            let channel = message[2].strip_prefix("__")?.replace("@0__", "");
            Some(format!("{channel} {}", message[3]))
        });
        assert_eq!(messages.collect::<Vec<_>>(), *expected, "{command}");
    }
}

#[test]
fn only_a_whole_new_value_overwrites_a_key() {
    let (overwritten, type_changed) = ("keyspace:k overwritten", "keyspace:k type_changed");
    check_messages(
        "K$oc",
        &[
            ("SET k 1", &["keyspace:k set"]),
            ("SET k 2", &[overwritten, "keyspace:k set"]),
            ("INCR k", &["keyspace:k incrby"]),
            ("SADD s a", &[]),
            ("SUNIONSTORE k s", &[overwritten, type_changed]),
            ("COPY s k REPLACE", &[overwritten]),
            ("SET j 1", &["keyspace:j set"]),
            ("BITOP NOT k j", &[overwritten, type_changed, "keyspace:k set"]),
            ("RENAME s k", &[overwritten, type_changed]),
        ],
    );
}

#[test]
fn each_kind_of_subkey_channel_has_its_form() {
    let all = [
        "subkeyspace:h hset|1:a,2:bb",
        "subkeyevent:hset 1:h|1:a,2:bb",
        "subkeyspaceitem:h\na hset",
        "subkeyspaceitem:h\nbb hset",
        "subkeyspaceevent:hset|h 1:a,2:bb",
    ];
    check_messages("STIVh", &[("HSET h a 1 bb 2", &all)]);
    check_messages("Ih", &[("HSET two\nlines a 1", &[])]);
}

#[test]
fn only_the_fields_that_have_changed_are_named() {
    check_messages(
        "Sh",
        &[
            (
                "HSETEX h PX 1 FIELDS 1 a 1",
                &["subkeyspace:h hset|1:a", "subkeyspace:h hexpire|1:a"],
            ),
            ("HINCRBY h b 1", &["subkeyspace:h hincrby|1:b"]),
            ("HSETNX h b 1", &[]),
            ("DEBUG SLEEP 0.005", &[]),
            ("HMGET h a b", &["subkeyspace:h hexpired|1:a"]),
            ("HDEL h z b b", &["subkeyspace:h hdel|1:b"]),
        ],
    );
}
