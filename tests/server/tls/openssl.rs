//! Files as OpenSSL's command line makes them, and Redis's own client.

use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::Site;

fn run(dir: &Path, line: &str) -> String {
    let mut words = line.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).current_dir(dir).output().unwrap();
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Without extensions, OpenSSL before 3.2 makes a certificate of version 1.
fn certify(dir: &Path, key: &str, certificate: &str) {
    run(dir, &format!("openssl req -new -subj /CN=redis -key {key} -passin pass:hush -out csr"));
    run(
        dir,
        &format!(
            "openssl x509 -req -in csr -CA ca-cert -CAkey ca-key -CAcreateserial -out {certificate}"
        ),
    );
}

#[test]
#[ignore = "needs openssl and redis-cli"]
fn the_usual_recipes_work_with_redis_cli() {
    let files = TempDir::new().unwrap();
    let dir = &files.path().to_owned();
    run(dir, "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca-key -out ca-cert");
    run(dir, "openssl genrsa -traditional -out key 2048");
    certify(dir, "key", "cert");
    let mut site = Site::start_in(files, &[]);
    let cli = format!("redis-cli --tls -h 127.0.0.1 -p {} --cacert ca-cert", site.port);
    let use_files = |certificate, key| {
        let [certificate, key] =
            [certificate, key].map(|name| dir.join(name).display().to_string());
        format!("tls-cert-file {certificate} tls-key-file {key}")
    };
    let ping_with = |certificate, key| {
        assert_eq!(run(dir, &format!("{cli} --cert {certificate} --key {key} ping")), "PONG\n");
    };
    ping_with("cert", "key");

    for recipe in [
        "openssl ecparam -genkey -name prime256v1 -out other-key",
        "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-384 -out other-key",
        "openssl genpkey -algorithm ed25519 -out other-key",
    ] {
        run(dir, recipe);
        certify(dir, "other-key", "other-cert");
        site.set(&use_files("other-cert", "other-key"));
        ping_with("other-cert", "other-key");
    }

    run(dir, "openssl rsa -in key -traditional -aes256 -passout pass:hush -out locked");
    site.refuses(&use_files("cert", "locked"), "openssl pkcs8 -topk8");
    for cipher in ["aes256", "des3"] {
        run(
            dir,
            &format!("openssl pkcs8 -topk8 -v2 {cipher} -in key -passout pass:hush -out locked"),
        );
        let change =
            |passphrase| format!("{} tls-key-file-pass {passphrase}", use_files("cert", "locked"));
        site.refuses(&change("\"\""), "no passphrase");
        site.refuses(&change("hush-not"), "the passphrase is wrong");
        site.set(&change("hush"));
        ping_with("cert", "key");
    }
    assert!(!site.server.log().contains("hush"));

    // One self-signed certificate for everything, found in a directory.
    run(dir, "mkdir trusted");
    run(dir, "cp ca-cert trusted/ca.pem");
    let trusted = dir.join("trusted").display().to_string();
    let change = format!(
        "{} tls-ca-cert-file \"\" tls-ca-cert-dir {trusted}",
        use_files("ca-cert", "ca-key")
    );
    site.refuses(&change, "openssl rehash");
    run(dir, "openssl rehash trusted");
    site.set(&change);
    ping_with("ca-cert", "ca-key");
}
