"""Python rebuilds a compressed kernel from its store, by the format that the manual states."""

import numpy as np
import pytest
from shots import open_store

MODEL = """velocity = 2000.0
depths = [90.0, 260.0]
densities = [1.0, 2.4, 1.0]
survey = { nx = 19, ny = 15, spacing = 40.0, nt = 24, dt = 0.016, fmax = 24.0 }
"""


def rebuild(store, frequency):
    sources, receivers = (np.split(store[f"{role}_order"].values, [256]) for role in ("source", "receiver"))
    matrix = np.zeros((store.sizes["source"], store.sizes["receiver"]), complex)
    for row, rows in enumerate(sources):
        parts = store["factors"][frequency, row].values.astype(float)
        vectors = parts[:, 0] + 1j * parts[:, 1]
        for column, columns in enumerate(receivers):
            rank, scale = int(store["rank"][frequency, row, column]), float(store["scale"][frequency, row, column])
            own, vectors = np.split(vectors, [len(columns) if rank < 0 else 2 * rank])
            tile = own.T if rank < 0 else own[:rank].T @ own[rank:]
            matrix[np.ix_(rows, columns)] = scale * tile[: len(rows), : len(columns)]
    return matrix


@pytest.mark.parametrize(("precision", "tolerance"), [("f16", 0.01), ("f32", 1e-4)])
def test_every_slice_keeps_to_the_tolerance_and_the_recorded_error_is_true(survey, precision, tolerance):
    (survey.folder / "model.toml").write_text(MODEL)
    survey.ok("synth", "model.toml", "--out", "dense")
    survey.ok("compress", "dense", "--precision", precision, "--tolerance", tolerance, "--out", "small")
    dense, small = open_store(survey.folder / "dense")["kernel"].values, open_store(survey.folder / "small")
    errors = [np.linalg.norm(rebuild(small, at) - exact) / np.linalg.norm(exact) for at, exact in enumerate(dense)]
    assert max(errors) <= tolerance and small.attrs["error"] == pytest.approx(max(errors), rel=1e-3)
    assert small["rank"].min() == -1 and small["rank"].max() > 0
