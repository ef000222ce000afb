//! The subcommands of `CLIENT` for client-side caching.

use crate::clients::tracking::{Mode, Prefixes, Tracker};
use crate::commands::prelude::*;

#[derive(Default)]
struct Options<'a> {
    redirect: Option<u64>,
    prefixes: Vec<&'a [u8]>,
    broadcasts: bool,
    opts_in: bool,
    opts_out: bool,
    skips_own_writes: bool,
}

impl<'a> Options<'a> {
    fn parse(ctx: &Ctx, mut args: Args<'a>) -> Result<Self, Error> {
        const TWO_REDIRECTS: Error =
            Error::new("ERR A client can only redirect to a single other client");
        const NO_CLIENT: Error =
            Error::new("ERR The client ID you want redirect to does not exist");
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match (&*option, args.len()) {
                (b"REDIRECT", 1..) if options.redirect.is_some() => return Err(TWO_REDIRECTS),
                (b"REDIRECT", 1..) => {
                    let client = args.int()? as u64;
                    ctx.node.clients.sessions().conn_of(client).ok_or(NO_CLIENT)?;
                    options.redirect = Some(client);
                }
                (b"PREFIX", 1..) => options.prefixes.push(args.bytes()?),
                (b"BCAST", _) => options.broadcasts = true,
                (b"OPTIN", _) => options.opts_in = true,
                (b"OPTOUT", _) => options.opts_out = true,
                (b"NOLOOP", _) => options.skips_own_writes = true,
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(options)
    }

    /// `old` is the mode that the client is in, if it tracks already.
    fn mode(&self, old: Option<Mode>) -> Result<Mode, Error> {
        let switch = |what| {
            format!(
                "ERR You can't switch {what} before disabling tracking for this client, and then \
                 re-enabling it with a different mode."
            )
        };
        if !self.broadcasts && !self.prefixes.is_empty() {
            return Err(Error::new("ERR PREFIX option requires BCAST mode to be enabled"));
        }
        if old.is_some_and(|old| (old == Mode::Broadcast) != self.broadcasts) {
            return Err(switch("BCAST mode on/off").into());
        }
        match (self.broadcasts, self.opts_in, self.opts_out) {
            (true, false, false) => Ok(Mode::Broadcast),
            (true, ..) => Err(Error::new("ERR OPTIN and OPTOUT are not compatible with BCAST")),
            (_, true, true) => {
                Err(Error::new("ERR You can't specify both OPTIN mode and OPTOUT mode"))
            }
            (_, true, _) if old != Some(Mode::OptOut) => Ok(Mode::OptIn),
            (_, _, true) if old != Some(Mode::OptIn) => Ok(Mode::OptOut),
            (_, false, false) => Ok(Mode::Reads),
            _ => Err(switch("OPTIN/OPTOUT mode").into()),
        }
    }

    fn check_prefixes(&self, existing: &Prefixes) -> Result<(), Error> {
        let overlap = |first: &[u8], which: &str, second: &[u8]| {
            let [first, second] = [first, second].map(|prefix| errors::clip(prefix, usize::MAX));
            let middle = format!("' overlaps with {which} prefix '");
            let end = b"'. Prefixes for a single client must not overlap.";
            Err(Error::join(&[b"ERR Prefix '", first, middle.as_bytes(), second, end]))
        };
        let mut earlier = Prefixes::default();
        for &prefix in &self.prefixes {
            if let Some(other) = existing.overlap_with(prefix) {
                return overlap(prefix, "an existing", other);
            }
            if let Some(other) = earlier.overlap_with(prefix) {
                return overlap(other, "another provided", prefix);
            }
            earlier.add(prefix);
        }
        Ok(())
    }
}

pub fn tracking(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let options = Options::parse(ctx, args.skip(1))?;
    match args.choice(&[("ON", true), ("OFF", false)])? {
        true => turn_on(ctx, options)?,
        false => {
            ctx.node.clients.stop_tracking(ctx.session);
            ctx.node.choose_what_to_observe();
        }
    }
    ctx.ok()
}

fn turn_on(Ctx { node, session, .. }: &mut Ctx, mut options: Options) -> Result<(), Error> {
    let old = node.clients.tracking().tracker(session.id);
    let mode = options.mode(old.map(|old| old.mode))?;
    options.check_prefixes(&session.tracked_prefixes)?;
    let tracker = Tracker {
        mode,
        redirect: options.redirect,
        is_redirect_broken: false,
        skips_own_writes: options.skips_own_writes,
        has_opted: old.is_some_and(|old| old.mode == mode && old.has_opted),
    };
    if mode == Mode::Broadcast && options.prefixes.is_empty() {
        options.prefixes.push(b"");
    }
    let has = &mut session.tracked_prefixes;
    node.clients.tracking_mut().track(session.id, tracker, has, &options.prefixes);
    node.choose_what_to_observe();
    Ok(())
}

pub fn caching(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let tracker = ctx.node.clients.tracking_mut().tracker_mut(ctx.session.id).ok_or(Error::new(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or \
         OPTOUT mode enabled",
    ))?;
    let choices = [("YES", (Mode::OptIn, "YES", "OPTIN")), ("NO", (Mode::OptOut, "NO", "OPTOUT"))];
    let (mode, word, name) = args.choice(&choices)?;
    if tracker.mode != mode {
        let text = format!(
            "ERR CLIENT CACHING {word} is only valid when tracking is enabled in {name} mode."
        );
        return Err(text.into());
    }
    tracker.has_opted = true;
    ctx.ok()
}

/// -1 without tracking, and 0 without a redirect.
pub fn redirect_of(tracker: Option<&Tracker>) -> i64 {
    tracker.map_or(-1, |tracker| tracker.redirect.unwrap_or(0) as i64)
}

pub fn getredir(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(redirect_of(ctx.node.clients.tracking().tracker(ctx.session.id)));
    Ok(Done)
}

pub fn trackinginfo(ctx: &mut Ctx, _: Args) -> CommandResult {
    let tracker = ctx.node.clients.tracking().tracker(ctx.session.id);
    let Tracker { mode, has_opted, skips_own_writes, is_redirect_broken, .. } =
        tracker.copied().unwrap_or_default();
    let flags = [
        ("off", tracker.is_none()),
        ("on", tracker.is_some()),
        ("bcast", mode == Mode::Broadcast),
        ("optin", mode == Mode::OptIn),
        ("optout", mode == Mode::OptOut),
        (if mode == Mode::OptIn { "caching-yes" } else { "caching-no" }, has_opted),
        ("noloop", skips_own_writes),
        ("broken_redirect", is_redirect_broken),
    ];
    let flags = flags.iter().filter(|(_, is_set)| *is_set);
    ctx.reply.map(3);
    ctx.reply.bulk("flags");
    ctx.reply.set(flags.clone().count());
    flags.for_each(|(name, _)| ctx.reply.bulk(name));
    ctx.reply.bulk("redirect");
    ctx.reply.int(redirect_of(tracker));
    ctx.reply.bulk("prefixes");
    ctx.reply.bulks(ctx.session.tracked_prefixes.iter());
    Ok(Done)
}
