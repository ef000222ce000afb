//! The error texts of the JSON commands. Several have no code, as in Redis.

use crate::keyspace::WrongType;
use crate::resp::Error;

pub const NO_KEY: Error =
    Error::new("ERR could not perform this operation on a key that doesn't exist");
pub const NO_PATH: Error = Error::new("ERR Path does not exist");
pub const NO_ARRAY: Error = Error::new("ERR Path does not exist or not an array");
pub const NO_OBJECT: Error = Error::new("ERR Path does not exist or not an object");
pub const NO_STRING: Error = Error::new("ERR Path does not exist or not a string");
pub const NO_BOOLEAN: Error = Error::new("ERR Path does not exist or not a bool");
pub const NO_NUMBER: Error = Error::new("ERR Path does not exist or does not contains a number");
pub const EXPECTED_ARRAY: Error = Error::new("WRONGTYPE wrong type of path value - expected array");
pub const EXPECTED_OBJECT: Error =
    Error::new("WRONGTYPE wrong type of path value - expected object");
pub const EXPECTED_STRING: Error =
    Error::new("WRONGTYPE wrong type of path value - expected string");
pub const TOO_DEEP: Error = Error::new("ERR recursion limit exceeded");
pub const BAD_REPLY_FORMAT: Error = Error::new("ERR wrong reply format");
pub const FORMAT_NEEDS_RESP3: Error = Error::new("ERR FORMAT argument is not supported on RESP2");

pub fn wrong_type(_: WrongType) -> Error {
    Error::new("Existing key has wrong Redis type")
}
