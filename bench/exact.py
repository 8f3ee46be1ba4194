"""Exact fields of level layers that differ only in density, and the errors of stores against them."""

import json
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray
from measure import ROOT
from peer import open_store

DEMO = ROOT / "crates/cli/src/demo.toml"
PEAK = 20.0
# Every depth is a multiple of this many metres.
STEP = 10.0
# Errors are taken within so many metres of a focal point or a virtual source.
NEAR_STATIONS, NEAR_POINTS = 300.0, 120.0


def offsets(store: xarray.Dataset, traces: str, gathers: str, index: int) -> np.ndarray:
    return np.asarray(
        np.hypot(*(store[f"{traces}_{axis}"].values - store[f"{gathers}_{axis}"].values[index] for axis in "xy"))
    )


def relative_error(found: np.ndarray, exact: np.ndarray) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


@dataclass
class Layers:
    velocity: float
    # At each step of depth, for a wave that comes from above.
    coefficients: np.ndarray

    @classmethod
    def of(cls, path: Path) -> "Layers":
        model = tomllib.loads(path.read_text())
        cells, densities = np.round(np.divide(model["depths"], STEP)).astype(int), np.array(model["densities"])
        coefficients = np.zeros(cells[-1] + 1)
        coefficients[cells] = np.diff(densities) / (densities[1:] + densities[:-1])
        return cls(model["velocity"], coefficients)

    def events(self, top: float, depth: float, seconds: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Vertical paths, with the up- and down-going amplitudes at `depth` of a unit wave that leaves `top`."""
        reflection = self.coefficients[round(top / STEP) :]
        transmission, cell = np.sqrt(1 - reflection**2), round((depth - top) / STEP)
        up, down, seen = np.zeros_like(reflection), np.eye(len(reflection))[0], []
        for _ in range(int(seconds * self.velocity / STEP)):
            seen.append((up[cell], down[cell]))
            up, down = reflection * down + transmission * up, transmission * down - reflection * up
            up, down = np.append(up[1:], 0), np.append(0, down[:-1])
        ups, downs = np.transpose(seen)
        return STEP * np.arange(len(seen)), ups, downs

    def greens_errors(self, greens: xarray.Dataset, point: int) -> list[float]:
        """Of g- and g+. The data ends too soon for the last traveltime of the record, which is left out."""
        depth, time = float(greens["point_z"][point]), greens["time"].values
        time = time[time < time[-1] - depth / self.velocity]
        offset = offsets(greens, "station", "point", point)
        is_near = offset <= NEAR_STATIONS
        paths, *fields = self.events(0, depth, time[-1] + 2 / PEAK)
        # Marchenko's fields are the true ones times the direct transmission.
        scale = np.sqrt(1 - self.coefficients[: round(depth / STEP)] ** 2).prod()
        errors = []
        for name, amplitudes in zip(("g_minus", "g_plus"), fields, strict=True):
            exact = np.zeros((is_near.sum(), len(time)))
            for path, amplitude in zip(paths[amplitudes != 0], amplitudes[amplitudes != 0], strict=True):
                distance = np.hypot(path, offset[is_near])[:, None]
                phase = np.pi * PEAK * (time - distance / self.velocity)
                exact += scale * amplitude * PEAK * (2 * phase**3 - 3 * phase) * np.exp(-(phase**2)) / (2 * distance)
            errors.append(relative_error(greens[name][point].values[is_near, : len(time)], exact))
        return errors

    def reflectivity_error(self, local: xarray.Dataset, source: int) -> float:
        """At true amplitude, through the wavelet."""
        offset = offsets(local, "point", "virtual_source", source)
        found, dt = local["reflectivity"][source].values[offset <= NEAR_POINTS], local.attrs["dt"]
        nt, depth = found.shape[1], float(local["virtual_source_z"][source])
        frequency = np.fft.rfftfreq(2 * nt, dt)
        wavenumber = 2 * np.pi * frequency / self.velocity
        paths, amplitudes, _ = self.events(depth, depth, nt * dt + 2 / PEAK)
        exact = np.zeros((len(found), len(frequency)), complex)
        for path, amplitude in zip(paths[amplitudes != 0], amplitudes[amplitudes != 0], strict=True):
            r = np.hypot(path, offset[offset <= NEAR_POINTS])[:, None]
            exact += amplitude * path / (2 * np.pi * r**2) * (1 / r + 1j * wavenumber) * np.exp(-1j * wavenumber * r)
        wavelet = frequency**2 * np.exp(-((frequency / PEAK) ** 2)) * (frequency <= local.attrs["settings"]["fmax"])
        ours, truth = (np.fft.irfft(part * wavelet)[:, :nt] for part in (np.fft.rfft(found, 2 * nt) * dt, exact))
        return relative_error(ours, truth)


def errors_at(model: Path, path: Path, x: float, y: float) -> list[float]:
    """Of the gather nearest to a place: those of g- and g+, or that of a reflectivity."""
    layers, store = Layers.of(model), open_store(path)
    gathers = "virtual_source" if "reflectivity" in store else "point"
    index = int(np.argmin(np.hypot(store[f"{gathers}_x"].values - x, store[f"{gathers}_y"].values - y)))
    return [layers.reflectivity_error(store, index)] if "reflectivity" in store else layers.greens_errors(store, index)


if __name__ == "__main__":
    print(json.dumps({"errors": errors_at(Path(sys.argv[1]), Path(sys.argv[2]), *map(float, sys.argv[3:5]))}))
