//! A connection to a server or another Sentinel: dialling again and again, matching replies to requests, and `PING`.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;

use super::context::{Action, Context, Level, LinkId};
use super::hello::HELLO_CHANNEL;
use super::names::{Address, Lookup};
use super::settings::Settings;
use crate::resp::{Frame, Reply, auth_words};

/// The least time from one connection to the next.
const REDIAL_MS: u64 = 100;
/// No hello or question is added to so many requests that wait for their replies.
const MAX_PENDING: usize = 10_000;
/// Far more than any `INFO`.
const MAX_REPLY_BYTES: usize = 1 << 20;

#[derive(Clone, PartialEq, Eq)]
pub enum Purpose {
    /// Commands to a server of this group.
    Commands(Rc<str>),
    /// The hello channel of such a server.
    Hellos(Rc<str>),
    /// Commands to another Sentinel, for all groups.
    Peer,
}

/// What a reply is the answer to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Ping,
    Info {
        asked_at_ms: u64,
    },
    /// `SENTINEL IS-MASTER-DOWN-BY-ADDR`, with the epoch in which it asks for a vote.
    Verdict {
        group: Rc<str>,
        master: Address,
        election: Option<u64>,
    },
    /// The command that changes a server's role, or the `EXEC` after it.
    ChangeRole,
    /// Nothing: it is a message from the hello channel.
    Subscription,
    Other,
}

struct Open {
    id: LinkId,
    local_ip: Option<IpAddr>,
    /// Whether it has answered `PING` or `SUBSCRIBE`, and so is more than an attempt.
    is_up: bool,
    heard_at_ms: u64,
    pending: VecDeque<Request>,
    is_pinging: bool,
    input: Vec<u8>,
}

pub struct Link {
    pub address: Address,
    purpose: Purpose,
    open: Option<Open>,
    dialled_at_ms: Option<u64>,
    has_attempt_failed: bool,
    is_locked_out: bool,
    lookup_since_ms: Option<u64>,
    pinged_at_ms: Option<u64>,
    /// Since when a good answer to `PING` is owed.
    pub silent_since_ms: Option<u64>,
    /// The last answer to `PING`, and the last good one.
    pub replied_at_ms: u64,
    pub available_at_ms: u64,
}

impl Link {
    pub fn new(address: Address, purpose: Purpose, now_ms: u64) -> Self {
        Self {
            address,
            purpose,
            open: None,
            dialled_at_ms: None,
            has_attempt_failed: false,
            is_locked_out: false,
            lookup_since_ms: None,
            pinged_at_ms: None,
            silent_since_ms: Some(now_ms),
            replied_at_ms: now_ms,
            available_at_ms: now_ms,
        }
    }

    pub fn is(&self, id: LinkId) -> bool {
        self.open.as_ref().is_some_and(|open| open.id == id)
    }

    pub fn is_up(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.is_up)
    }

    pub fn can_take_more(&self) -> bool {
        self.is_up() && self.pending() < MAX_PENDING
    }

    pub fn pending(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.pending.len())
    }

    pub fn awaits(&self, is_meant: impl Fn(&Request) -> bool) -> bool {
        self.open.as_ref().is_some_and(|open| open.pending.iter().any(is_meant))
    }

    pub fn local_ip(&self) -> Option<IpAddr> {
        self.open.as_ref()?.local_ip
    }

    pub fn note_dialled(&mut self, local_ip: IpAddr) {
        self.open.iter_mut().for_each(|open| open.local_ip = Some(local_ip));
    }

    pub fn is_silent_for(&self, duration_ms: u64, cx: &mut Context) -> bool {
        self.silent_since_ms.is_some_and(|since_ms| cx.is_due(since_ms + duration_ms + 1))
    }

    /// Counts the silence from now.
    pub fn restart_silence(&mut self, now_ms: u64) {
        (self.silent_since_ms, self.available_at_ms) =
            (self.silent_since_ms.and(Some(now_ms)), now_ms);
    }

    /// Puts the next connection off, as if one had just ended.
    pub fn delay_dialing(&mut self, now_ms: u64) {
        self.dialled_at_ms = Some(now_ms);
    }

    /// Ends the connection, and begins the next without the usual pause.
    pub fn renew(&mut self, cx: &mut Context) {
        self.close(cx);
        self.dialled_at_ms = None;
    }

    /// Keeps the connection open and pinged. Returns whether it has just begun a new one.
    pub fn tend(&mut self, settings: &Settings, cx: &mut Context) -> bool {
        let period_ms = cx.periods.ping.min(settings.down_after_ms);
        if self.is_stuck(settings, cx) {
            self.close(cx);
        }
        let is_new = self.open.is_none() && self.dial_if_due(period_ms, cx);
        if is_new {
            self.greet(settings, cx);
        }
        if let Some(open) = &mut self.open
            && !matches!(self.purpose, Purpose::Hellos(_))
            && !open.is_pinging
            && cx.is_period_over(&mut self.pinged_at_ms, period_ms)
        {
            open.is_pinging = true;
            self.silent_since_ms.get_or_insert(cx.now_ms);
            self.send(&[b"PING"], Request::Ping, settings, cx);
        }
        // Asked for its side effect: the next turn must come when the request has been out too long.
        self.is_stuck(settings, cx);
        is_new
    }

    /// Sends a command, under the name that a server knows it by. Without a connection it is dropped.
    pub fn send(
        &mut self,
        words: &[&[u8]],
        request: Request,
        settings: &Settings,
        cx: &mut Context,
    ) {
        let (Some(open), [name, arguments @ ..]) = (&mut self.open, words) else { return };
        let name = if self.purpose == Purpose::Peer { name } else { settings.command(name) };
        let mut encoded = Reply::default();
        encoded.bulks([name].iter().chain(arguments));
        open.pending.push_back(request);
        cx.actions.push(Action::Send(open.id, encoded.slices().collect::<Vec<_>>().concat()));
    }

    /// Ends the connection, or notes that it has ended.
    pub fn close(&mut self, cx: &mut Context) {
        if let Some(open) = self.open.take() {
            cx.close(open.id);
            self.note_end(open.is_up, cx);
        }
    }

    /// Takes in bytes, and returns the whole replies among them, each with its request.
    pub fn receive(&mut self, bytes: &[u8], cx: &mut Context) -> Vec<(Request, Vec<u8>)> {
        let Some(open) = &mut self.open else { return Vec::new() };
        open.heard_at_ms = cx.now_ms;
        let mut input = std::mem::take(&mut open.input);
        input.extend(bytes);
        let (mut replies, mut rest) = (Vec::new(), &input[..]);
        while let Some(open) = &mut self.open {
            match Frame::parse(rest) {
                Ok(Some((frame, len))) => {
                    replies.extend(self.take_reply(&frame, cx).map(|it| (it, rest[..len].into())));
                    rest = &rest[len..];
                }
                Ok(None) if rest.len() <= MAX_REPLY_BYTES => {
                    open.input = rest.into();
                    break;
                }
                _ => self.close(cx),
            }
        }
        replies
    }

    fn take_reply(&mut self, frame: &Frame, cx: &mut Context) -> Option<Request> {
        let open = self.open.as_mut()?;
        let is_subscriber = matches!(self.purpose, Purpose::Hellos(_));
        let request = open.pending.pop_front().or(is_subscriber.then_some(Request::Subscription));
        match (&request, frame) {
            (Some(Request::Ping), Frame::Error(text)) if text.starts_with(b"NOAUTH") => {
                self.note_locked_out(cx);
            }
            (None, _) | (Some(Request::Subscription), Frame::Error(_)) => self.close(cx),
            (Some(Request::Subscription), _) => open.is_up = true,
            (Some(Request::Ping), _) => {
                (open.is_up, open.is_pinging, self.replied_at_ms) = (true, false, cx.now_ms);
                self.is_locked_out = false;
                if shows_life(frame) {
                    (self.silent_since_ms, self.available_at_ms) = (None, cx.now_ms);
                }
            }
            _ => {}
        }
        request
    }

    /// The next connection logs in again. Without a word, a wrong password would look like a dead server.
    fn note_locked_out(&mut self, cx: &mut Context) {
        if !std::mem::replace(&mut self.is_locked_out, true) {
            let Address { host, port } = &self.address;
            let directive =
                if self.purpose == Purpose::Peer { "sentinel-pass" } else { "auth-pass" };
            let text = format!(
                "Cannot log in to {host} {port}, so it counts as down. Check 'sentinel {directive}'."
            );
            cx.log(Level::Warning, text);
        }
        self.close(cx);
    }

    /// The silence counts from now, and not from the last answer, so that an outage is never taken for longer than it is.
    fn note_end(&mut self, was_up: bool, cx: &mut Context) {
        self.has_attempt_failed = !was_up;
        if !was_up {
            let channel = match self.purpose {
                Purpose::Hellos(_) => "-pubsub-link-reconnection",
                _ => "-cmd-link-reconnection",
            };
            cx.event(Level::Debug, channel, format!("{} {}", self.address.host, self.address.port));
        }
        self.silent_since_ms.get_or_insert(cx.now_ms);
    }

    /// Whether the connection has been quiet for so long that a new one may do better.
    fn is_stuck(&self, settings: &Settings, cx: &mut Context) -> bool {
        let (Some(open), Some(dialled_at_ms)) = (&self.open, self.dialled_at_ms) else {
            return false;
        };
        let least_age_ms = cx.periods.min_link_reconnect;
        let stuck_at_ms = match self.purpose {
            _ if !open.is_up => {
                let patience_ms = 2 * settings.down_after_ms.max(cx.periods.ping);
                return cx.is_due(dialled_at_ms + patience_ms.min(least_age_ms));
            }
            // Our own hellos come back on it.
            Purpose::Hellos(_) => open.heard_at_ms + 3 * cx.periods.publish,
            _ if open.is_pinging => {
                self.pinged_at_ms.unwrap_or(0) + settings.down_after_ms.div_ceil(2)
            }
            _ => return false,
        };
        cx.is_due(stuck_at_ms.max(dialled_at_ms + least_age_ms))
    }

    fn dial_if_due(&mut self, retry_ms: u64, cx: &mut Context) -> bool {
        let pause_ms = if self.has_attempt_failed { retry_ms } else { REDIAL_MS.min(retry_ms) };
        if self.dialled_at_ms.is_some_and(|at_ms| !cx.is_due(at_ms + pause_ms)) {
            return false;
        }
        let since_ms = *self.lookup_since_ms.get_or_insert(cx.now_ms);
        let ip = match cx.names.look_up(&self.address.host, since_ms, cx.now_ms) {
            Lookup::Pending => return false,
            Lookup::Failed => None,
            Lookup::Found(ip) => Some(ip),
        };
        (self.dialled_at_ms, self.lookup_since_ms, self.pinged_at_ms) =
            (Some(cx.now_ms), None, None);
        let Some(ip) = ip else {
            self.note_end(false, cx);
            cx.is_due(cx.now_ms + retry_ms);
            return false;
        };
        let group = match &self.purpose {
            Purpose::Commands(group) | Purpose::Hellos(group) => Some(group),
            Purpose::Peer => None,
        };
        self.open = Some(Open {
            id: cx.connect(&self.address.host, SocketAddr::new(ip, self.address.port), group),
            local_ip: None,
            is_up: false,
            heard_at_ms: cx.now_ms,
            pending: VecDeque::new(),
            is_pinging: false,
            input: Vec::new(),
        });
        true
    }

    fn greet(&mut self, settings: &Settings, cx: &mut Context) {
        let credentials = match self.purpose {
            Purpose::Peer => cx.peer_credentials(),
            _ => settings.credentials.clone(),
        };
        if let Some(words) = auth_words(&credentials.user, &credentials.password) {
            self.send(&words, Request::Other, settings, cx);
        }
        let is_subscriber = matches!(self.purpose, Purpose::Hellos(_));
        let name =
            format!("sentinel-{:.8}-{}", cx.id, if is_subscriber { "pubsub" } else { "cmd" });
        self.send(&[b"CLIENT", b"SETNAME", name.as_bytes()], Request::Other, settings, cx);
        if is_subscriber {
            self.send(
                &[b"SUBSCRIBE", HELLO_CHANNEL.as_bytes()],
                Request::Subscription,
                settings,
                cx,
            );
        }
    }
}

/// A server that loads its data, or has lost its master, is not down.
fn shows_life(reply: &Frame) -> bool {
    match reply {
        Frame::Status(text) => text.starts_with(b"PONG"),
        Frame::Error(text) => text.starts_with(b"LOADING") || text.starts_with(b"MASTERDOWN"),
        _ => false,
    }
}
