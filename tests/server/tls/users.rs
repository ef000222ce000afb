//! What a certificate says of its holder, and certificates that come incomplete or change.

use std::fs;

use rcgen::{CertificateParams, CustomExtension, SanType};
use rustls::version::{TLS12, TLS13};

use super::Site;
use super::pki::{Identity, TlsClient, as_ca, client_config};
use crate::harness::wait_until;

#[test]
fn a_certificate_logs_in_the_user_that_it_names() {
    let ca = Identity::new("ca", None, as_ca);
    let mut site = Site::start(&Identity::new("server", Some(&ca), |_| {}), &[&ca]);
    for user in ["alice on", "bob off", "spiffe://site/carol on"] {
        site.admin.check(&format!("ACL SETUSER {user} >pw ~* +@all"), "+OK");
    }
    let with_uri = |params: &mut CertificateParams| {
        params.subject_alt_names = vec![SanType::URI("spiffe://site/carol".try_into().unwrap())];
    };
    site.set("requirepass secret");
    for (field, name, user) in [
        ("CN", "alice", Some("alice")),
        ("CN", "bob", None),
        ("CN", "nobody", None),
        ("URI", "alice", Some("spiffe://site/carol")),
        ("off", "alice", None),
    ] {
        site.set(&format!("tls-auth-clients-user {field}"));
        for version in [&TLS12, &TLS13] {
            let own = Identity::new(name, Some(&ca), with_uri);
            let mut client = TlsClient::new(site.port, &client_config(&ca, Some(&own), version));
            // More words than a stranger may send.
            client.send(&["DEL a b c d e f g h i j k", "ACL WHOAMI"]).unwrap();
            match (client.read().unwrap(), user) {
                (first, None) => assert!(first.is_error(), "{field} {name}"),
                (_, Some(user)) => assert_eq!(client.read().unwrap().text(), user),
            }
        }
    }
    assert_eq!(site.admin.info_field("acl_access_denied_tls_cert"), "4");
}

#[test]
fn a_lone_certificate_is_completed_from_the_ca_file() {
    let root = Identity::new("root", None, as_ca);
    let middle = Identity::new("middle", Some(&root), as_ca);
    let mut own = Identity::new("server", Some(&middle), |_| {});
    own.chain.truncate(1);
    let mut site = Site::start(&own, &[&middle]);
    site.set("tls-auth-clients no");
    assert_eq!(site.lets_in(&root, None), [true; 2]);
}

#[test]
fn critical_policies_do_not_bar_a_client() {
    const ANY_POLICY: [u8; 10] = [0x30, 8, 0x30, 6, 6, 4, 0x55, 0x1d, 0x20, 0];
    let ca = Identity::new("ca", None, as_ca);
    let site = Site::start(&Identity::new("server", Some(&ca), |_| {}), &[&ca]);
    let own = Identity::new("client", Some(&ca), |params| {
        let mut policies = CustomExtension::from_oid_content(&[2, 5, 29, 32], ANY_POLICY.into());
        policies.set_criticality(true);
        params.custom_extensions.push(policies);
    });
    assert_eq!(site.lets_in(&ca, Some(&own)), [true; 2]);
}

#[test]
fn renewed_files_are_taken_up_on_a_timer_once_they_fit_together() {
    let (mut site, old_ca) = Site::open();
    site.set("tls-auto-reload-interval 1");
    let serial =
        |site: &mut Site| site.admin.call("INFO tls").text().lines().nth(1).unwrap().to_owned();
    let (old_serial, new_ca) = (serial(&mut site), Identity::new("new ca", None, as_ca));
    let renewed = Identity::new("server", Some(&new_ca), |_| {});
    fs::write(site.files.path().join("cert"), renewed.chain_pem()).unwrap();
    wait_until("the half is refused", || site.server.log().contains("the old ones stay in use"));
    assert_eq!(site.lets_in(&old_ca, None), [true; 2]);
    fs::write(site.files.path().join("key"), renewed.key.serialize_pem()).unwrap();
    wait_until("the certificate is new", || serial(&mut site) != old_serial);
    assert_eq!(site.lets_in(&new_ca, None), [true; 2]);
}

#[test]
fn a_ca_file_in_openssls_own_form_is_refused_with_the_way_out() {
    let (mut site, ca) = Site::open();
    let text = ca.chain_pem().replace("CERTIFICATE", "TRUSTED CERTIFICATE");
    fs::write(site.files.path().join("ca-cert"), text).unwrap();
    site.refuses("tls-auth-clients yes", "Convert it with 'openssl x509");
}
