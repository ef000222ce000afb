//! Both ends of a TLS connection, over a pair of sockets.

use std::fs;
use std::os::unix::net::UnixStream;

use super::*;
use crate::base::ids::ConnId;
use crate::net::Conn;
use crate::resp::ParseRules;

/// Protected mode refuses only clients on other machines, so no test of the whole server gets there.
#[test]
fn a_refused_client_hears_why_and_has_no_request_taken() {
    let own = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, own.cert.pem() + &own.signing_key.serialize_pem()).unwrap();
    let mut config = Config::default();
    (config.tls_port, config.tls_cluster) = (1, true);
    for path in [&mut config.tls_cert_file, &mut config.tls_key_file, &mut config.tls_ca_cert_file]
    {
        *path = Some(file.path().into());
    }
    let (tls, (near, far)) = (Tls::load(&config).unwrap(), UnixStream::pair().unwrap());
    let [mut server, mut client] = [near, far].map(|socket| {
        socket.set_nonblocking(true).unwrap();
        Conn::new(ConnId(0), socket.into(), true)
    });
    server.start_tls(tls.accept().unwrap());
    server.refuse_after_handshake("DENIED\r\n");
    client.start_tls(Stream::new(tls.connect("localhost").unwrap()));
    client.reply.bulks(["FLUSHALL"]);

    let rules = ParseRules::new(100, |_| None);
    for _ in 0..4 {
        for conn in [&mut client, &mut server] {
            conn.read(&mut [0; 4096], &rules);
            conn.write();
        }
    }
    assert!(client.reply.is_empty() && server.requests.pending_bytes() == 0 && !server.is_open());
    assert_eq!(client.requests.front().unwrap().1.get(0).unwrap(), b"DENIED");
}
