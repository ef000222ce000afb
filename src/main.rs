fn main() -> std::process::ExitCode {
    spindle_server::main()
}
