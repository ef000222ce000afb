//! What the commands of several types have in common, mostly because Redis's modules share these habits.

use crate::base::number::FloatText;
use crate::commands::prelude::*;
use crate::config::EventClasses;

pub type Handler = fn(&mut Ctx, Args) -> CommandResult;

/// A keyspace notification in the class of modules.
pub const fn event(name: &'static str) -> Event {
    Event { class: EventClasses::MODULE, name }
}

/// A row for a command that only reads its key.
pub fn reader(name: &str, arity: i32, handler: Handler) -> Command {
    Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS))
}

/// The error for a wrong number of arguments that the row's arity lets through.
pub fn wrong_arity(request: Args) -> Error {
    let name = String::from_utf8_lossy(request.get(0).unwrap_or_default());
    errors::wrong_arity(&name.to_ascii_lowercase())
}

/// The index of the first word that is `token`, in either case. Some modules look for their options this way, and
/// ignore the words that they do not know.
#[inline]
pub fn position_of(args: Args, token: &str) -> Option<usize> {
    args.iter().position(|word| word.eq_ignore_ascii_case(token.as_bytes()))
}

pub fn has_token(args: Args, token: &str) -> bool {
    position_of(args, token).is_some()
}

/// The words after the first `token`.
#[inline]
pub fn after_token<'a>(args: Args<'a>, token: &str) -> Option<Args<'a>> {
    position_of(args, token).map(|index| args.skip(index + 1))
}

/// Replies with the digits that Redis prints for a module's double. They are Grisu's, and not always the shortest.
pub fn reply_with_double(reply: &mut Reply, number: f64) {
    reply.double_text(FloatText::by_grisu(number).as_bytes());
}

/// A finite number other than 0, as C's `%g` prints it with so many significant digits.
pub fn with_significant_digits(number: f64, digits: i32) -> String {
    let scientific = format!("{number:.*e}", digits as usize - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let trim = |text: &str| match text.contains('.') {
        true => text.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => text.to_owned(),
    };
    let exponent: i32 = exponent.parse().unwrap_or_default();
    match (-4..digits).contains(&exponent) {
        true => trim(&format!("{number:.*}", (digits - 1 - exponent) as usize)),
        false => format!("{}e{exponent:+03}", trim(mantissa)),
    }
}
