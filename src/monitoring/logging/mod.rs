//! Writes `tracing` events to the log file or standard output, and to syslog.
//!
//! Redis's levels debug, verbose, notice and warning are `trace!`, `debug!`, `info!` and `warn!`.

mod line;
mod syslog;

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{Registry, reload};

use self::line::Style;
use self::syslog::Syslog;
use crate::base::user_data;
use crate::config::{Config, LogLevel};

type LevelHandle = reload::Handle<LevelFilter, Registry>;

static LEVEL: OnceLock<LevelHandle> = OnceLock::new();
static STYLE: Mutex<Style> = Mutex::new(Style::LEGACY);

/// Starts logging for the whole process. Fails if the log file cannot be opened.
pub fn init(config: &Config) -> io::Result<()> {
    let (subscriber, level) = subscriber(config, syslog::SOCKET.as_ref())?;
    tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)?;
    LEVEL.get_or_init(|| level);
    configure(config);
    Ok(())
}

/// It must follow each change to the settings, or to the server's role.
pub fn configure(config: &Config) {
    *STYLE.lock() = Style::of(config);
    user_data::hide(config.hides_user_data);
    if let Some(handle) = LEVEL.get() {
        // This fails only once the subscriber is gone, and a global one never is.
        let _ = handle.reload(filter(config.loglevel));
    }
}

fn subscriber(
    config: &Config,
    syslog_socket: &Path,
) -> io::Result<(impl Subscriber + use<>, LevelHandle)> {
    let path = config.logfile.as_ref().map(|path| config.dir.join(path));
    if let Some(path) = &path {
        open(path).map_err(|error| io::Error::new(error.kind(), cannot_open(path, &error)))?;
    }
    let syslog =
        config.syslog_enabled.then(|| Syslog::new(config, syslog_socket.into())).transpose()?;
    let (level, handle) = reload::Layer::new(filter(config.loglevel));
    let lines = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .event_format(RedisFormat { syslog })
        .with_writer(move || destination(&path));
    Ok((Registry::default().with(level).with(lines), handle))
}

pub fn cannot_open(path: &Path, cause: impl fmt::Display) -> String {
    format!("Can't open the log file '{}': {cause}", path.display())
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}

/// The file is opened anew for each line, so that it can be rotated without a signal. While it
/// cannot be opened, as when descriptors have run out, lines go to standard output.
fn destination(path: &Option<PathBuf>) -> Box<dyn Write> {
    match path.as_deref().map(open) {
        Some(Ok(file)) => Box::new(file),
        _ => Box::new(io::stdout()),
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

struct RedisFormat {
    /// It gets a copy of each line's text.
    syslog: Option<Syslog>,
}

impl<S, N> FormatEvent<S, N> for RedisFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, ctx: &FmtContext<S, N>, mut line: Writer, event: &Event) -> fmt::Result {
        let (level, mut message) = (*event.metadata().level(), String::new());
        ctx.format_fields(Writer::new(&mut message), event)?;
        if let Some(syslog) = &self.syslog {
            syslog.send(level, &line::without_controls(&message));
        }
        let style = *STYLE.lock();
        writeln!(line, "{}", style.line(level, &message, chrono::Local::now().fixed_offset()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::glob;

    fn logging_to(path: &Path) -> Config {
        let mut config = Config::default();
        config.logfile = Some(path.into());
        config
    }

    #[test]
    fn lines_have_the_format_of_redis_and_follow_the_level_and_a_rotation() {
        let dir = tempfile::tempdir().unwrap();
        let (current, rotated) = (dir.path().join("log"), dir.path().join("log.1"));
        let (subscriber, level) = subscriber(&logging_to(&current), dir.path()).unwrap();
        tracing::subscriber::with_default(subscriber, || {
            tracing::debug!("too quiet");
            tracing::info!("two\nlines");
            std::fs::rename(&current, &rotated).unwrap();
            level.reload(filter(LogLevel::Verbose)).unwrap();
            tracing::debug!("heard");
            level.reload(filter(LogLevel::Nothing)).unwrap();
            tracing::error!("silenced");
        });
        for (path, end) in [(rotated, r"\* two\\nlines"), (current, "- heard")] {
            let pattern = format!("{}:M ?? ??? 2??? ??:??:??.??? {end}\n", std::process::id());
            let log = std::fs::read_to_string(path).unwrap();
            assert!(glob::matches(pattern.as_bytes(), log.as_bytes()), "{log}");
        }
    }

    #[test]
    fn syslog_gets_each_line_with_its_facility_and_severity() {
        let dir = tempfile::tempdir().unwrap();
        let socket = dir.path().join("daemon");
        let daemon = std::os::unix::net::UnixDatagram::bind(&socket).unwrap();
        daemon.set_nonblocking(true).unwrap();
        let mut config = logging_to(&dir.path().join("log"));
        (config.syslog_enabled, config.syslog_facility) =
            (true, crate::config::SyslogFacility::Local2);
        tracing::subscriber::with_default(subscriber(&config, &socket).unwrap().0, || {
            tracing::debug!("too quiet");
            tracing::warn!("heard");
        });
        let mut line = [0; 100];
        let len = daemon.recv(&mut line).unwrap();
        let pattern = format!(r"<148>??? ?? ??:??:?? redis\[{}\]: heard", std::process::id());
        assert!(glob::matches(pattern.as_bytes(), &line[..len]), "{}", line.escape_ascii());
    }

    #[test]
    fn a_log_file_that_cannot_be_opened_is_an_error() {
        let error = init(&logging_to(Path::new("/missing/log"))).unwrap_err();
        assert!(error.to_string().starts_with("Can't open the log file '/missing/log'"));
    }
}
