//! `src/base/vector`, under the path that it has in the server.

#[path = "../../src/base"]
pub mod base {
    pub mod vector;
}
