//! Compiles the contract with protox, so that nobody needs protoc.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let contract = protox::compile(["redatum/v1/cluster.proto", "redatum/v1/worker.proto"], ["proto"])?;
    Ok(tonic_prost_build::configure().bytes(".").compile_fds(contract)?)
}
