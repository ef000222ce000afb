//! Compiles Lua with one patch, and notes which sources a release build is made of, for `INFO`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// With this argument the script only has `lua-src` compile Lua, into the folder that follows.
const STOCK_LUA: &str = "--stock-lua";
/// Lua 5.1 hashes at most 32 bytes of a string. Strings that differ elsewhere share one chain of its table
/// of all strings, so making many of them takes quadratic time.
const SAMPLING_STEP: &str = "step = (l>>5)+1;";
const WHOLE_STEP: &str = "step = 1;";

fn main() {
    match env::args_os().collect::<Vec<_>>().as_slice() {
        [_, task, folder] if task == STOCK_LUA => {
            let mut lua = lua_src::Build::new();
            lua.out_dir(folder).opt_level(&lua_opt_level()).debug(is_debug()).build(lua_src::Lua51);
        }
        _ => {
            build_lua();
            note_sources();
        }
    }
}

fn is_debug() -> bool {
    env::var_os("CARGO_CFG_DEBUG_ASSERTIONS").is_some()
}

/// Lua is a dependency, and so is optimized in a debug build too.
fn lua_opt_level() -> String {
    env::var("OPT_LEVEL").ok().filter(|level| level != "0").unwrap_or("2".into())
}

/// Makes a library of the objects that `lua-src` compiles, with a patched `lstring.c` in place of its own.
fn build_lua() {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let mut objects = compile_stock_lua(&out_dir.join("stock-lua"));
    let is_lstring = |object: &PathBuf| object.to_string_lossy().ends_with("lstring.o");
    let index = objects.iter().position(is_lstring).expect("Lua should have an lstring.c");
    let original = source_of(&objects.remove(index));
    let text = fs::read_to_string(&original).expect("lstring.c should be readable");
    assert_eq!(text.matches(SAMPLING_STEP).count(), 1, "the patch does not fit {original:?}");
    let patched = out_dir.join("lstring.c");
    fs::write(&patched, text.replace(SAMPLING_STEP, WHOLE_STEP)).expect("OUT_DIR is writable");
    cc::Build::new()
        .include(original.parent().expect("a file lies in a folder"))
        .file(patched)
        .objects(objects)
        .opt_level_str(&lua_opt_level())
        .warnings(false)
        .compile("lua");
}

/// `lua-src` does not tell where its sources are. With `-MD` the compiler does, in a file beside each object.
/// That flag can only be passed in the environment, which takes a second process.
fn compile_stock_lua(folder: &Path) -> Vec<PathBuf> {
    // Another version's objects would have other names, and stay.
    _ = fs::remove_dir_all(folder);
    let flags = env::var("CFLAGS").unwrap_or_default() + " -MD";
    let script = env::current_exe().expect("the build script should know its path");
    let status = Command::new(script).arg(STOCK_LUA).arg(folder).env("CFLAGS", flags).status();
    assert!(status.is_ok_and(|status| status.success()), "Lua could not be compiled");
    let files = fs::read_dir(folder.join("lib")).expect("lua-src should leave its objects in lib");
    let mut objects: Vec<_> = files.flatten().map(|file| file.path()).collect();
    objects.retain(|path| path.extension().is_some_and(|extension| extension == "o"));
    objects.sort();
    objects
}

/// The compiler's note is a rule for make, whose first prerequisite is the source.
fn source_of(object: &Path) -> PathBuf {
    let rule = fs::read_to_string(object.with_extension("d")).expect("-MD should leave a rule");
    let rule = rule.replace("\\\n", " ").replace("\\ ", "\0");
    let source = rule.split_whitespace().find(|word| word.ends_with(".c"));
    let source = source.expect("the rule should name a source");
    source.replace('\0', " ").replace("\\#", "#").replace("$$", "$").into()
}

fn note_sources() {
    // Other builds would be made anew after every commit.
    let asks_git = env::var("PROFILE").as_deref() == Ok("release") && Path::new(".git").exists();
    let inputs: &[&str] = if asks_git { &["src", "Cargo.lock", ".git/logs/HEAD"] } else { &[] };
    for path in ["build.rs"].iter().chain(inputs) {
        println!("cargo::rerun-if-changed={path}");
    }
    let git = |args| asks_git.then(|| output("git", args)).flatten().unwrap_or_default();
    let (commit, changes) = (git(&["rev-parse", "HEAD"]), git(&["diff", "HEAD"]));
    let compiler = env::var("RUSTC").ok().and_then(|rustc| output(&rustc, &["--version"]));
    let settings = ["CARGO_PKG_VERSION", "TARGET", "PROFILE"].map(|name| env::var(name).ok());
    let mut build_id = DefaultHasher::new();
    (&commit, &changes, compiler, settings).hash(&mut build_id);
    println!("cargo::rustc-env=GIT_SHA1={}", commit.get(..8).unwrap_or("00000000"));
    println!("cargo::rustc-env=GIT_DIRTY={}", u8::from(!changes.is_empty()));
    println!("cargo::rustc-env=BUILD_ID={:016x}", build_id.finish());
}

fn output(program: &str, args: &[&str]) -> Option<String> {
    let output = Command::new(program).args(args).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}
