//! A connection to another node's port for clients. It logs in as replicas do, sends commands and reads their replies.

use std::mem;

use super::{Context, verb};
use crate::base::ids::ConnId;
use crate::cluster::NodeId;
use crate::config::HostAndPort;
use crate::net::{Conn, Dialer, Net, Owner};
use crate::resp::{Frame, Reply, auth_words};

/// Every reply is one short line.
const MAX_INPUT_BYTES: usize = 64 * 1024;

pub struct Link {
    state: State,
    input: Vec<u8>,
    awaits_login: bool,
}

enum State {
    /// A name is being resolved. The output waits here.
    Dialing(Box<(Dialer, Reply)>),
    Open(ConnId),
    Closed,
}

/// A number, 0 for a status, or the text of an error.
pub type Answer = Result<i64, String>;

impl Link {
    pub fn open(node: NodeId, cx: &mut Context) -> Result<Self, String> {
        let config = cx.config;
        let address = cx.topology.find(node.as_ref()).map(|member| &member.address);
        let address = address.filter(|address| !address.host.is_empty());
        let address = address.ok_or_else(|| format!("The address of node {node} is not known"))?;
        let (host, port) = (address.host.to_string(), address.port(config.tls_cluster));
        let (mut output, login) =
            (Reply::default(), auth_words(&config.masteruser, &config.masterauth));
        login.iter().for_each(|words| output.bulks(words));
        let state = State::Dialing((Dialer::new(HostAndPort { host, port }), output).into());
        Ok(Self { state, input: Vec::new(), awaits_login: login.is_some() })
    }

    pub fn conn(&self) -> Option<ConnId> {
        if let State::Open(conn) = self.state { Some(conn) } else { None }
    }

    /// `None` if it has closed.
    pub fn write<R>(&mut self, net: &mut Net, write: impl FnOnce(&mut Reply) -> R) -> Option<R> {
        match &mut self.state {
            State::Dialing(dialing) => Some(write(&mut dialing.1)),
            State::Open(conn) => net.update(*conn, |conn| write(&mut conn.reply)),
            State::Closed => None,
        }
    }

    pub fn send_verb(&mut self, net: &mut Net, words: &[&str]) {
        self.write(net, |out| verb::write(out, words));
    }

    /// Writes to the socket now. Returns whether that has taken anything.
    pub fn flush(&self, net: &mut Net) -> bool {
        self.conn().is_some_and(|conn| net.write_link(conn) > 0)
    }

    /// What the socket has taken so far, and what waits for it.
    pub fn output_bytes(&self, net: &Net) -> (u64, usize) {
        let conn = self.conn().and_then(|conn| net.get(conn));
        conn.map_or((0, 0), |conn| (conn.traffic().output_bytes, conn.reply.len()))
    }

    /// It fails once no more can come.
    pub fn next_answer(&mut self, cx: &mut Context) -> Result<Option<Answer>, String> {
        self.dial(cx)?;
        if self.receive(cx.net) {
            self.close(cx.net);
        }
        let (answer, len) = match Frame::parse(&self.input) {
            Ok(Some((Frame::Status(_), len))) => (Ok(0), len),
            Ok(Some((Frame::Int(number), len))) => (Ok(number), len),
            Ok(Some((Frame::Error(text), len))) => (Err(printable(text)), len),
            Ok(None) if matches!(self.state, State::Closed) => {
                return Err("The connection was refused or lost".into());
            }
            Ok(None) if self.input.len() < MAX_INPUT_BYTES => return Ok(None),
            _ => return Err("The other node does not answer as Spindle does".into()),
        };
        self.input.drain(..len);
        match mem::take(&mut self.awaits_login) && answer.is_ok() {
            true => self.next_answer(cx),
            false => Ok(Some(answer)),
        }
    }

    /// The replies that have come can still be read.
    pub fn close(&mut self, net: &mut Net) {
        self.receive(net);
        self.conn().into_iter().for_each(|conn| net.remove(conn));
        self.state = State::Closed;
    }

    fn dial(&mut self, cx: &mut Context) -> Result<(), String> {
        if let State::Dialing(dialing) = &mut self.state
            && let Some((conn, _)) =
                dialing.0.poll(Owner::Migration, cx.net, cx.config, cx.clock)?
        {
            cx.net.update(conn, |conn| conn.reply = mem::take(&mut dialing.1));
            self.state = State::Open(conn);
        }
        Ok(())
    }

    /// Returns whether the input has ended.
    fn receive(&mut self, net: &mut Net) -> bool {
        let Some(conn) = self.conn() else { return false };
        let receive = |conn: &mut Conn| {
            self.input.append(&mut conn.requests.take_bytes());
            conn.has_ended()
        };
        net.update(conn, receive).unwrap_or(false)
    }
}

/// For a status and for the log.
pub fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, " ")
}

/// Words an error of the other node for a task's status.
pub fn refusal(text: &str) -> String {
    format!("The other node has answered: {text}")
}
