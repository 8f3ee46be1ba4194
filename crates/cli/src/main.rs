//! The `redatum` command.

fn main() -> std::process::ExitCode {
    redatum_cli::main()
}
