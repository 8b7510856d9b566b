fn main() -> std::process::ExitCode {
    wsitrace::cli::main()
}
