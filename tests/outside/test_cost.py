"""`cost` against the table of Ravasi and Vasconcelos, and against a measured run."""

import json

import pytest

PRICES = ["--nodes", 16, "--price", 1.008, "--spot-price", 0.2388]
# Evictions, minutes for pods and for set-up, hours of processing and in all, and dollars.
SPOT = {
    3: (80, 160, 240, 307.27, 313.93, 1199.50),
    6: (40, 80, 120, 274.93, 278.26, 1063.18),
    12: (20, 40, 60, 258.76, 260.42, 995.02),
}


def test_the_papers_table_follows_from_its_inputs(survey):
    inputs = ["cost", "--work-hours", 242.58, *PRICES, "--start-minutes", 2, "--setup-minutes", 3]
    inputs += ["--lost-minutes", 48.5, "--eviction-hours", "3,6,12"]
    answer = survey.ok(*inputs)
    assert [row["eviction_hours"] for row in answer["spot"]] == list(SPOT)
    # The table's "about 3" minutes for pods on demand are 2 in its total.
    columns = [(answer["on_demand"], 1.008, (0, 2, 3, 242.58, 242.67, 3913.72))]
    columns += [(row, 0.2388, SPOT[row["eviction_hours"]]) for row in answer["spot"]]
    text = survey.run(*inputs).stdout
    for row, price, (evictions, pods, setup, processing, total, dollars) in columns:
        # The inputs and the table are rounded to 0.01 h, and the lost work to 0.1 min.
        rounding = 0.01 + evictions * 0.05 / 60
        assert row["evictions"] == evictions
        assert [60 * row["start_hours"], 60 * row["setup_hours"]] == pytest.approx([pods, setup])
        assert [row["processing_hours"], row["total_hours"]] == pytest.approx([processing, total], abs=rounding)
        assert row["cost"] == pytest.approx(dollars, abs=rounding * 16 * price)
        assert f"{row['cost']:.2f}" in text


def test_a_measured_trial_is_scaled_to_the_whole_job(survey):
    survey.ok(*survey.prepare, "--out", "kernel")
    solve = [*survey.solve, "--grid", "0:9:1,0:3:1,200", "--batch", 2, "--out", "greens"]
    trial = survey.ok(*solve)
    # PowerShell's `>` writes UTF-16.
    (survey.folder / "trial.json").write_text(json.dumps(trial), encoding="utf-16")
    a_point = trial["solve_seconds"] / 3600 / 40
    interval = a_point * 1e6 / 10.5
    answer = survey.ok("cost", "--timings", "trial.json", "--points", 10**6, *PRICES, "--eviction-hours", interval)
    assert answer["work_hours"] == pytest.approx(a_point * 1e6)
    assert answer["on_demand"]["setup_hours"] == pytest.approx(trial["load_seconds"] / 3600)
    assert answer["spot"][0]["processing_hours"] == pytest.approx(a_point * (1e6 + 10 * 16 * 2))

    (survey.folder / "resumed.json").write_text(json.dumps(survey.ok(*solve)))
    done = survey.run("cost", "--timings", "resumed.json", *PRICES)
    assert done.returncode == 2 and "solved no point" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "--work-hours"),
        (["--work-hours", "nan"], "--work-hours"),
        (["--work-hours", -1], "--work-hours"),
        (["--work-hours", 1e300], "check the units"),
        (["--work-hours", 1, "--eviction-hours", 0], "--eviction-hours"),
        (["--work-hours", 1, "--lost-minutes", -1], "--lost-minutes"),
        (["--work-hours", 1, "--points", 5], "--points"),
        (["--timings", "traces.npy"], "marchenko --json"),
    ],
)
def test_bad_input_is_named(survey, words, cause):
    done = survey.run("cost", *PRICES, *words)
    assert done.returncode == 2 and cause in done.stderr


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("--work-hours", 242.58 * 60),
        ("--start-minutes", 120),
        ("--start-minutes", 0.03),
        ("--setup-minutes", 180),
        ("--lost-minutes", 2910),
        ("--eviction-hours", 10800),
        ("--price", 100.8),
        ("--spot-price", 23.88),
    ],
)
def test_a_value_in_the_wrong_unit_draws_a_warning(survey, flag, value):
    def log(flags):
        done = survey.run("cost", *(word for pair in flags.items() for word in pair))
        assert done.returncode == 0
        return done.stderr

    paper = {"--work-hours": 242.58, "--nodes": 16, "--price": 1.008, "--spot-price": 0.2388}
    paper |= {"--start-minutes": 2, "--setup-minutes": 3, "--lost-minutes": 48.5}
    assert log(paper) == ""
    assert flag in log(paper | {flag: value})
