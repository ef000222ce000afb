//! TLS: who gets in, what gets through, and the directives.

mod openssl;
pub mod pki;
mod sentinel;
mod users;

use std::fs;
use std::io::Read;
use std::net::TcpListener;

use rcgen::{
    BasicConstraints, CertificateParams, CustomExtension, ExtendedKeyUsagePurpose, GeneralSubtree,
    IsCa, KeyUsagePurpose, NameConstraints, date_time_ymd,
};
use rustls::version::{TLS12, TLS13};
use rustls::{CipherSuite, HandshakeKind, SupportedProtocolVersion};
use tempfile::TempDir;

use self::pki::{Identity, TlsClient, as_ca, client_config};
use crate::harness::{Client, Server, wait_until};
use crate::replication::pace::assert_stream_keeps_up;
use crate::replication::wait_until_level;

const NOT_UPDATED: &str = "Unable to update TLS configuration. Check server logs.";

/// A server with a TLS port beside its plain one.
struct Site {
    server: Server,
    admin: Client,
    port: u16,
    files: TempDir,
}

impl Site {
    fn start(own: &Identity, trusted: &[&Identity]) -> Self {
        Self::start_with(own, trusted, &[])
    }

    fn start_with(own: &Identity, trusted: &[&Identity], args: &[&str]) -> Self {
        let files = TempDir::new().unwrap();
        let trusted = trusted.iter().map(|ca| ca.chain_pem()).collect();
        for (name, text) in
            [("cert", own.chain_pem()), ("key", own.key.serialize_pem()), ("ca-cert", trusted)]
        {
            fs::write(files.path().join(name), text).unwrap();
        }
        Self::start_in(files, args)
    }

    /// With the files `cert`, `key` and `ca-cert`.
    fn start_in(files: TempDir, args: &[&str]) -> Self {
        loop {
            let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            let flag = |name| format!("--tls-{name}-file {:?}", files.path().join(name));
            let flags = [flag("cert"), flag("key"), flag("ca-cert"), format!("--tls-port {port}")];
            match Server::try_start(&[args, &flags.each_ref().map(String::as_str)].concat()) {
                Ok(server) => return Self { admin: server.client(), server, port, files },
                Err(failure) => assert!(failure.output.contains("already in use"), "{failure:?}"),
            }
        }
    }

    /// With a CA of its own, and no need for clients to have a certificate.
    fn open() -> (Self, Identity) {
        let ca = Identity::new("ca", None, as_ca);
        let mut site = Self::start(&Identity::new("server", Some(&ca), |_| {}), &[&ca]);
        site.set("tls-auth-clients no");
        (site, ca)
    }

    #[track_caller]
    fn set(&mut self, changes: &str) {
        self.admin.check(&format!("CONFIG SET {changes}"), "+OK");
    }

    #[track_caller]
    fn refuses(&mut self, changes: &str, logged: &str) {
        assert!(self.admin.call(&format!("CONFIG SET {changes}")).error().ends_with(NOT_UPDATED));
        assert!(
            self.server.log().lines().last().unwrap().contains(logged),
            "{}",
            self.server.log()
        );
    }

    fn client(&self, ca: &Identity, version: &'static SupportedProtocolVersion) -> TlsClient {
        TlsClient::new(self.port, &client_config(ca, None, version))
    }

    fn lets_in(&self, ca: &Identity, own: Option<&Identity>) -> [bool; 2] {
        [&TLS12, &TLS13]
            .map(|version| TlsClient::new(self.port, &client_config(ca, own, version)).is_served())
    }
}

fn expired(params: &mut CertificateParams) {
    params.not_after = date_time_ymd(2001, 1, 1);
}

#[test]
fn a_client_certificate_of_either_version_must_come_from_the_ca() {
    type Adjust = fn(&mut CertificateParams);
    let ca_with = |name, issuer, adjust: Adjust| {
        Identity::new(name, issuer, |params| {
            as_ca(params);
            adjust(params);
        })
    };
    let ca = ca_with("ca", None, |_| {});
    let (impostor, old_ca) = (ca_with("ca", None, |_| {}), ca_with("old ca", None, expired));
    let (middle, old_middle) =
        (ca_with("middle", Some(&ca), |_| {}), ca_with("old", Some(&ca), expired));
    let last = ca_with("last", Some(&ca), |params| {
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0))
    });
    let too_deep = ca_with("too deep", Some(&last), |_| {});
    let bound = ca_with("bound", Some(&ca), |params| {
        let permitted_subtrees = vec![GeneralSubtree::DnsName("elsewhere.test".into())];
        params.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
    });
    let no_signer =
        ca_with("no signer", None, |params| params.key_usages = vec![KeyUsagePurpose::CrlSign]);
    let leaf = Identity::new("leaf", Some(&ca), |_| {});
    let v1_leaf = Identity::new("v1 leaf", Some(&ca), |_| {}).into_v1(&ca);
    let site = Site::start(&leaf, &[&ca, &old_ca, &no_signer, &leaf]);

    let cases: [(&str, &Identity, Adjust, bool); _] = [
        ("from the CA", &ca, |_| {}, true),
        ("through an intermediate", &middle, |_| {}, true),
        ("within a path length", &last, |_| {}, true),
        ("beyond a path length", &too_deep, |_| {}, false),
        ("expired", &ca, expired, false),
        ("not valid yet", &ca, |params| params.not_before = date_time_ymd(3001, 1, 1), false),
        ("from another CA of the same name", &impostor, |_| {}, false),
        ("from an expired CA", &old_ca, |_| {}, false),
        ("through an expired intermediate", &old_middle, |_| {}, false),
        ("from a CA that may not sign", &no_signer, |_| {}, false),
        ("outside name constraints", &bound, |_| {}, false),
        ("from a leaf", &leaf, |_| {}, false),
        ("from a v1 leaf", &v1_leaf, |_| {}, false),
    ];
    for (what, issuer, adjust, is_good) in cases {
        let v3 = Identity::new("client", Some(issuer), adjust);
        assert_eq!(site.lets_in(&ca, Some(&v3)), [is_good; 2], "v3, {what}");
        let mut v1 = v3.into_v1(issuer);
        assert_eq!(site.lets_in(&ca, Some(&v1)), [is_good; 2], "v1, {what}");
        v1.key = rcgen::KeyPair::generate().unwrap();
        assert_eq!(site.lets_in(&ca, Some(&v1)), [false; 2], "v1 without its key, {what}");
        let calls_itself_ca = ca_with("client", Some(issuer), adjust);
        assert_eq!(site.lets_in(&ca, Some(&calls_itself_ca)), [is_good; 2], "a CA, {what}");
    }
}

#[test]
fn a_certificate_is_held_to_its_purpose() {
    let (ca, alone) = (Identity::new("ca", None, as_ca), Identity::new("alone", None, |_| {}));
    let site = Site::start(&Identity::new("server", Some(&ca), |_| {}), &[&ca, &alone]);
    for (purpose, netscape_type, is_good) in [
        (ExtendedKeyUsagePurpose::ClientAuth, [3, 2, 7, 0x80], true),
        (ExtendedKeyUsagePurpose::ServerAuth, [3, 2, 6, 0x40], false),
    ] {
        let modern =
            Identity::new("client", Some(&ca), |params| params.extended_key_usages = vec![purpose]);
        let extension =
            CustomExtension::from_oid_content(&[2, 16, 840, 1, 113730, 1, 1], netscape_type.into());
        let old =
            Identity::new("client", Some(&ca), |params| params.custom_extensions = vec![extension]);
        assert_eq!([modern, old].map(|own| site.lets_in(&ca, Some(&own))), [[is_good; 2]; 2]);
    }
    assert_eq!(site.lets_in(&ca, Some(&alone)), [true; 2]);
    assert_eq!(site.lets_in(&ca, Some(&Identity::new("alone", None, |_| {}))), [false; 2]);
}

#[test]
fn tls_auth_clients_says_who_needs_a_certificate() {
    let ((mut site, ca), stranger) = (Site::open(), Identity::new("stranger", None, |_| {}));
    for (setting, without, with_bad) in
        [("yes", false, false), ("optional", true, false), ("no", true, true)]
    {
        site.set(&format!("tls-auth-clients {setting}"));
        assert_eq!(site.lets_in(&ca, None), [without; 2], "{setting}");
        assert_eq!(site.lets_in(&ca, Some(&stranger)), [with_bad; 2], "{setting}");
    }
    let mut plain = std::net::TcpStream::connect(("127.0.0.1", site.port)).unwrap();
    std::io::Write::write_all(&mut plain, b"SET a 1\r\n").unwrap();
    _ = plain.read_to_end(&mut Vec::new());
    site.admin.check("EXISTS a", ":0");
}

#[test]
fn pipelines_and_large_values_get_through_and_the_end_is_announced() {
    let (site, ca) = Site::open();
    let value: String = (0..600_000).map(|number| format!("{number:x}")).collect();
    for version in [&TLS12, &TLS13] {
        let mut client = site.client(&ca, version);
        client.send(&["DEL n", &format!("SET large {value}")]).unwrap();
        client.send(&[&["INCR n"; 10_000][..], &["GET large"; 8], &["QUIT"]].concat()).unwrap();
        assert!((0..2).all(|_| !client.read().unwrap().is_error()));
        assert!((1..=10_000).all(|count| client.read().unwrap().int() == count));
        assert!((0..8).all(|_| client.read().unwrap().text() == value));
        // Without close_notify this would be an error.
        assert_eq!(std::io::read_to_string(client.0).unwrap(), "+OK\r\n");
    }
    let mut client = site.client(&ca, &TLS13);
    client.send(&["ECHO last"]).unwrap();
    client.connection().send_close_notify();
    assert_eq!(std::io::read_to_string(client.0).unwrap(), "$4\r\nlast\r\n");
}

#[test]
fn a_subscriber_that_does_not_read_meets_its_output_limit() {
    let (mut site, ca) = Site::open();
    site.set("client-output-buffer-limit \"pubsub 1mb 0 0\"");
    let mut listener = site.client(&ca, &TLS13);
    listener.send(&["SUBSCRIBE news"]).unwrap();
    listener.read().unwrap();
    let publish = format!("PUBLISH news {}", "x".repeat(200_000));
    wait_until("it is closed", || site.admin.call(&publish).int() == 0);
    assert_eq!(site.admin.info_field("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn config_set_takes_up_a_renewed_certificate_or_keeps_the_old() {
    let ((mut site, ca), new_ca) = (Site::open(), Identity::new("new ca", None, as_ca));
    let mut early = site.client(&ca, &TLS13);
    assert!(early.is_served());
    let (renewed, path) =
        (Identity::new("server", Some(&new_ca), |_| {}), site.files.path().join("cert"));
    let reload = format!("tls-cert-file {}", path.display());
    fs::write(&path, renewed.chain_pem()).unwrap();
    site.refuses(&reload, "it does not belong to the certificate");
    assert_eq!(site.lets_in(&ca, None), [true; 2]);
    fs::write(site.files.path().join("key"), renewed.key.serialize_pem()).unwrap();
    site.set(&reload);
    assert_eq!([&ca, &new_ca].map(|ca| site.lets_in(ca, None)), [[false; 2], [true; 2]]);
    assert!(early.is_served());

    site.refuses("tls-auth-clients yes tls-ca-cert-file \"\"", "need a CA");
    site.set(&format!("port 0 tls-port {}", site.server.port()));
    site.port = site.server.port();
    assert_eq!(site.lets_in(&new_ca, None), [true; 2]);
    let output =
        Server::try_start(&["--tls-port", "1", "--tls-auth-clients", "no"]).err().unwrap().output;
    assert!(output.contains("No tls-cert-file configured"), "{output}");
}

#[test]
fn protocols_and_ciphers_can_be_chosen() {
    let (mut site, ca) = Site::open();
    for (protocols, expected) in
        [("TLSv1.3", [false, true]), ("TLSv1.1 TLSv1.2", [true, false]), ("", [true; 2])]
    {
        site.set(&format!("tls-protocols \"{protocols}\""));
        assert_eq!(site.lets_in(&ca, None), expected, "{protocols}");
    }
    site.refuses("tls-protocols TLSv1.1", "must have TLSv1.2 or TLSv1.3");
    site.refuses("tls-ciphers AES128-SHA256", "tls-ciphers leaves none");
    site.refuses("tls-ciphersuites TLS_AES_128_CCM_SHA256", "tls-ciphersuites leaves none");
    site.set("tls-ciphers CHACHA20:AES128 tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256");
    let agreed = |site: &Site, version| {
        let mut client = site.client(&ca, version);
        assert!(client.is_served());
        client.connection().negotiated_cipher_suite().unwrap().suite()
    };
    assert_eq!(agreed(&site, &TLS13), CipherSuite::TLS13_CHACHA20_POLY1305_SHA256);
    assert_eq!(agreed(&site, &TLS12), CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256);
    site.set("tls-prefer-server-ciphers yes");
    assert_eq!(agreed(&site, &TLS12), CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256);
}

#[test]
fn sessions_are_resumed_within_the_limits_of_the_cache() {
    let (mut site, ca) = Site::open();
    for (change, is_resumed) in [
        ("tls-session-cache-size 0", true),
        ("tls-session-cache-size 1", false),
        ("tls-session-cache-size 9 tls-session-cache-timeout 0", false),
        ("tls-session-cache-timeout 3600", true),
        ("tls-session-caching no", false),
    ] {
        site.set(change);
        for version in [&TLS12, &TLS13] {
            let config = client_config(&ca, None, version);
            assert!(TlsClient::new(site.port, &config).is_served());
            assert!(site.client(&ca, version).is_served());
            let mut again = TlsClient::new(site.port, &config);
            assert!(again.is_served());
            let kind = again.connection().handshake_kind();
            assert_eq!(kind == Some(HandshakeKind::Resumed), is_resumed, "{change}");
        }
    }
}

#[test]
fn migrate_checks_the_ca_of_its_target_and_not_its_name() {
    let (ca, other_ca) = (Identity::new("ca", None, as_ca), Identity::new("ca", None, as_ca));
    let v1 = |issuer| Identity::new("server", Some(issuer), |_| {}).into_v1(issuer);
    let mut source = Site::start(&v1(&ca), &[&ca]);
    let (mut target, mut stranger) =
        (Site::start(&v1(&ca), &[&ca]), Site::start(&v1(&other_ca), &[&ca]));
    source.set("tls-cluster yes");
    source.admin.check("SET a 1", "+OK");
    let migrate = |to: &Site| format!("MIGRATE 127.0.0.1 {} a 0 60000", to.port);
    assert!(source.admin.call(&migrate(&stranger)).error().starts_with("IOERR"));
    stranger.admin.check("EXISTS a", ":0");
    source.admin.check(&migrate(&target), "+OK");
    target.admin.check("GET a", "$1\r\n1");
}

#[test]
fn a_replica_follows_over_tls_once_both_ends_trust_each_other() {
    let (ca, other_ca) = (Identity::new("ca", None, as_ca), Identity::new("ca", None, as_ca));
    let v1 = |issuer| Identity::new("server", Some(issuer), |_| {}).into_v1(issuer);
    let (mut master, stranger) =
        (Site::start(&v1(&ca), &[&ca]), Site::start(&v1(&other_ca), &[&ca]));
    let mut replica = Site::start(&v1(&other_ca), &[&ca]);
    master.set("repl-diskless-sync-delay 0 rdbcompression no");
    master.admin.check("SETRANGE large 5000000 x", ":5000001");
    replica.set("tls-replication yes");
    let has_refused = |site: &Site| site.server.log().contains("invalid peer certificate");

    replica.admin.check(&format!("REPLICAOF 127.0.0.1 {}", stranger.port), "+OK");
    wait_until("the replica refuses the stranger", || has_refused(&replica));
    replica.admin.check(&format!("REPLICAOF 127.0.0.1 {}", master.port), "+OK");
    wait_until("the master refuses the replica", || has_refused(&master));

    let (own, path) = (v1(&ca), replica.files.path().join("client"));
    fs::write(&path, own.chain_pem() + &own.key.serialize_pem()).unwrap();
    replica.set(&format!("tls-client-cert-file {0} tls-client-key-file {0}", path.display()));
    wait_until("the link is up", || replica.admin.info_field("master_link_status") == "up");
    master.admin.check(&format!("SET later {}", "x".repeat(2_000_000)), "+OK");
    master.admin.check("WAIT 1 0", ":1");
    assert_eq!(replica.admin.call("DEBUG DIGEST"), master.admin.call("DEBUG DIGEST"));
    assert!(master.admin.info_field("slave0").contains(&format!("port={},", replica.port)));
}

#[test]
fn an_encrypted_stream_keeps_up_while_either_side_has_long_turns() {
    let (mut master, ca) = Site::open();
    let mut replica = Site::start(&Identity::new("replica", Some(&ca), |_| {}), &[&ca]);
    master.set("repl-diskless-sync-delay 0");
    replica.set("tls-replication yes");
    replica.admin.check(&format!("REPLICAOF 127.0.0.1 {}", master.port), "+OK");
    wait_until_level(&replica.server, &master.server);
    assert_stream_keeps_up(&replica.server, &master.server);
}
