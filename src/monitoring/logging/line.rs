//! One line of the log: Redis's `4242:M 21 Dec 2026 15:04:59.123 * text`, or Valkey's logfmt or JSON.

use chrono::{DateTime, FixedOffset, SecondsFormat};
use tracing::Level;

use crate::config::{Config, LogFormat, TimeFormat};

const MASTER: (char, &str) = ('M', "primary");

#[derive(Clone, Copy)]
pub struct Style {
    format: LogFormat,
    time_format: TimeFormat,
    /// As a letter, and as a word.
    role: (char, &'static str),
}

impl Style {
    pub const LEGACY: Self =
        Self { format: LogFormat::Legacy, time_format: TimeFormat::Legacy, role: MASTER };

    pub fn of(config: &Config) -> Self {
        let (format, time_format) = (config.log_format, config.log_time_format);
        let role = match config.replicaof {
            _ if config.is_sentinel => ('X', "sentinel"),
            Some(_) => ('S', "replica"),
            None => MASTER,
        };
        Self { format, time_format, role }
    }

    pub fn line(self, level: Level, message: &str, now: DateTime<FixedOffset>) -> String {
        let (mark, level) = match level {
            Level::TRACE => ('.', "debug"),
            Level::DEBUG => ('-', "verbose"),
            Level::INFO => ('*', "notice"),
            _ => ('#', "warning"),
        };
        let time = match self.time_format {
            TimeFormat::Legacy => now.format("%d %b %Y %H:%M:%S%.3f").to_string(),
            TimeFormat::Iso8601 => now.to_rfc3339_opts(SecondsFormat::Millis, false),
            TimeFormat::Milliseconds => now.timestamp_millis().to_string(),
        };
        let (letter, role) = self.role;
        // The process id changes when the server becomes a daemon.
        let (pid, text) = (std::process::id(), without_controls(message));
        let quoted = || text.replace('\\', r"\\").replace('"', r#"\""#);
        match self.format {
            LogFormat::Legacy => format!("{pid}:{letter} {time} {mark} {text}"),
            LogFormat::Logfmt => {
                format!(
                    r#"pid={pid} role={role} timestamp="{time}" level={level} message="{}""#,
                    quoted()
                )
            }
            LogFormat::Json => format!(
                r#"{{"pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}","message":"{}"}}"#,
                quoted()
            ),
        }
    }
}

/// A client's text must not forge a line or steer a terminal.
pub fn without_controls(message: &str) -> String {
    let mut text = String::new();
    for char in message.chars() {
        if char.is_control() { text.extend(char.escape_default()) } else { text.push(char) }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_stays_inside_its_quotes_in_each_format() {
        let now = DateTime::parse_from_rfc3339("2026-12-25T02:47:16.555+01:00").unwrap();
        let line = |format, time_format| {
            let style = Style { format, time_format, role: ('S', "replica") };
            style.line(Level::WARN, "a \"b\"\n\\", now).replacen(
                &std::process::id().to_string(),
                "7",
                1,
            )
        };
        assert_eq!(
            line(LogFormat::Legacy, TimeFormat::Milliseconds),
            r#"7:S 1798163236555 # a "b"\n\"#
        );
        assert_eq!(
            line(LogFormat::Logfmt, TimeFormat::Iso8601),
            r#"pid=7 role=replica timestamp="2026-12-25T02:47:16.555+01:00" level=warning message="a \"b\"\\n\\""#
        );
        let json: serde_json::Value =
            serde_json::from_str(&line(LogFormat::Json, TimeFormat::Legacy)).unwrap();
        assert_eq!(json["message"], r#"a "b"\n\"#);
        assert_eq!(json["timestamp"], "25 Dec 2026 02:47:16.555");
    }
}
