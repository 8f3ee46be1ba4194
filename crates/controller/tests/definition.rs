//! The chart's copy of the CustomResourceDefinition is that of the Rust type.

use std::fs;

const COPY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../helm/redatum/crds/inversion.json");

#[test]
fn the_chart_holds_the_current_definition() {
    let copy: serde_json::Value = serde_json::from_slice(&fs::read(COPY).unwrap()).unwrap();
    assert!(copy == redatum_controller::definition(), "write it again: redatum controller crd > {COPY}");
}
