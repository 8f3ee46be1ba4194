//! The `redatum` command.

#[global_allocator]
static ALLOCATOR: redatum_kernel::HugePages = redatum_kernel::HugePages;

fn main() -> std::process::ExitCode {
    redatum_cli::main()
}
