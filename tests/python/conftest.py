import dataclasses

import numpy as np
import pytest

import redatum

MODEL = {
    "velocity": 2000,
    "depths": [50, 170, 420],
    "densities": [1.0, 2.0, 1.0, 1.6],
    "survey": {"nx": 11, "ny": 9, "spacing": 24, "nt": 70, "dt": 0.008, "fmax": 40},
}
FOCUSING = {"velocity": 2000, "wavelet": "ricker:15", "window_taper": 2, "iterations": 3}
GRID = [(-24, 24, 24), (0, 24, 24), 270]


def error(found, wanted):
    found, wanted = np.asarray(found), np.asarray(wanted)
    assert found.shape == wanted.shape
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@dataclasses.dataclass
class Survey:
    """A layered model's kernel in a store, and its traces, which differ from source to source."""

    store: object
    traces: np.ndarray
    stations: np.ndarray

    def prepare(self, traces=None, **keywords):
        usual = {"dt": 0.008, "sources": self.stations, "receivers": self.stations, "fmax": 40}
        return redatum.prepare(self.traces if traces is None else traces, **usual | keywords)


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    kernel = redatum.synth(MODEL, out=folder / "exact")
    redatum.export(kernel, out=folder / "traces.npy")
    traces = np.load(folder / "traces.npy") * np.linspace(0.9, 1, 99, dtype=np.float32)[:, None, None]
    made = Survey(folder / "kernel", traces, np.array(kernel.receivers))
    made.prepare(out=made.store)
    return made


@pytest.fixture(scope="session")
def kernel(survey):
    return survey.prepare()


@pytest.fixture(scope="session")
def greens(kernel):
    return redatum.marchenko(kernel, grid=GRID, **FOCUSING)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))


def pytest_configure(config):
    # The surveys are too small to be free of doubts. Tests of warnings ask for them.
    config.addinivalue_line("filterwarnings", "ignore::redatum.RedatumWarning")
