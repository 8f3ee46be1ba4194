//! The sparse inversion, for sources that stand at only some receivers.

use ndarray::Array3;
use redatum_seismic::geometry::Position;
use redatum_seismic::layered::Component;

use crate::marine::free_surface::survey::{DT, Survey, flat, uneven_line, warns};

/// A random choice of the stations, each of which has this chance.
fn some_of(stations: &[Position], chance: f64) -> Vec<Position> {
    let mut rng = fastrand::Rng::with_seed(3);
    stations.iter().copied().filter(|_| rng.f64() < chance).collect()
}

#[test]
fn sparsity_finds_what_least_squares_on_the_same_rows_cannot() {
    let survey = Survey::line(false);
    let receivers = uneven_line(16.0, 0.0);
    let mut sources = some_of(&receivers, 0.5);
    sources.reverse();
    survey.record("kernel", Component::Up, [&sources, &receivers], flat);
    survey.workspace.refused(&survey.marchenko("kernel"), 2, &["only missing", "--sparse", "onto"]);
    survey.assert_solves("kernel --sparse", flat, [0.14, 0.035]);
    survey.assert_same_on_a_cluster("kernel --sparse --iterations 5");

    // A down-going kernel that only picks the rows makes `down` plain least squares on them.
    let weights =
        redatum_store::kernel::KernelStore::open(&survey.workspace.path("kernel")).unwrap().survey().weights.clone();
    let spikes =
        Array3::from_shape_fn((sources.len(), receivers.len(), survey.model.survey.nt), |(source, receiver, time)| {
            if sources[source] == receivers[receiver] && time == 0 {
                (1.0 / (DT * weights[receiver])) as f32
            } else {
                0.0
            }
        });
    survey.workspace.save("rows.npy", spikes.view());
    survey.prepare("rows", "rows", "");
    survey.solve("kernel --down rows --solver cgls --iterations 30");
    let [up, down] = survey.errors(flat);
    assert!(up > 0.18 && down > 0.09, "{up}, {down}");
}

#[test]
fn it_takes_surface_multiples_too() {
    let survey = Survey::line(true);
    let receivers = uneven_line(16.0, 0.0);
    let sources: Vec<_> = receivers.iter().copied().step_by(2).collect();
    survey.record("kernel", Component::Up, [&sources, &receivers], flat);
    survey.assert_solves("kernel --sparse --free-surface", flat, [0.15, 0.035]);
    assert!(warns(&survey.solve("kernel --sparse --iterations 1"), "multiples of a sea surface"));
}

#[test]
fn half_of_the_sources_of_a_3d_survey_are_enough() {
    let survey = Survey::area(false, 0.0, 0.0);
    let receivers = survey.model.survey().unwrap().receivers;
    survey.record("kernel", Component::Up, [&some_of(&receivers, 0.5), &receivers], flat);
    survey.workspace.ok("compress kernel --tolerance 0.01 --out small");
    survey.assert_solves("small --sparse --iterations 20", flat, [0.5, 0.05]);
}

#[test]
fn unfit_sources_and_settings_are_named() {
    let survey = Survey::line(false);
    let receivers = uneven_line(16.0, 0.0);
    let sources: Vec<_> = receivers.iter().copied().step_by(9).collect();
    survey.record("kernel", Component::Up, [&sources, &receivers], flat);
    assert!(warns(&survey.solve("kernel --sparse --iterations 2"), "the sources are too far apart"));
    let refused = |words: &str, message: &[&str]| survey.workspace.refused(&survey.marchenko(words), 2, message);
    refused("kernel --sparse --solver cgls", &["solver of its own"]);
    refused("kernel --sparse --scale auto", &["a source at every receiver"]);
    refused("kernel --sparse --iterations 0", &["iterations is 0"]);

    survey.write_stations("between.csv", &Vec::from_iter(sources.iter().map(|&[x, y, z]| [x + 6.0, y, z])));
    survey.prepare("kernel", "between", "--sources between.csv");
    refused("between --sparse", &["has none within", "onto"]);

    let around_a_gap: Vec<_> = receivers.iter().copied().filter(|at| (100.0..200.0).contains(&at[0].abs())).collect();
    survey.record("gap", Component::Up, [&around_a_gap, &receivers], flat);
    assert!(warns(&survey.solve("gap --sparse --iterations 2"), "below a gap in the sources"));
}
