//! The `redatum` command.

#[global_allocator]
static ALLOCATOR: redatum_kernel::Allocator = redatum_kernel::Allocator;

fn main() -> std::process::ExitCode {
    redatum_cli::main()
}
