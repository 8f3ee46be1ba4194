"""The README's commands, word for word, on SEG-Y shots that have a wavelet and a direct wave.

The medium has one velocity and flat density layers, so each event is the 2D wave of a mirror image of the source.
"""

import os
import re
import shlex
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy.special import hankel2
from shots import error, every_pair, open_store, write

VELOCITY, DT, NT = 2400, 0.004, 256
DEPTHS = np.array([200, 420, 800])
DENSITIES = np.array([1000, 2600, 1000, 1600])
COEFFICIENTS = np.diff(DENSITIES) / (DENSITIES[1:] + DENSITIES[:-1])
X = 511_500 + 20.0 * np.arange(91)
FREQUENCIES = np.fft.rfftfreq(4 * NT, DT)[1:]
# Every depth is a whole number of these metres.
STEP = 10


def rising_waves(depth):
    """The amplitude of each up-going wave at a depth, by the vertical path that it has come from the surface."""
    reflection = np.zeros(DEPTHS[-1] // STEP + 1)
    reflection[DEPTHS // STEP] = COEFFICIENTS
    transmission = np.sqrt(1 - reflection**2)
    down, up, waves = np.eye(len(reflection))[0], np.zeros_like(reflection), defaultdict(float)
    for path in range(STEP, int(1.2 * VELOCITY * NT * DT), STEP):
        down, up = np.r_[0, down[:-1]], np.r_[up[1:], 0]
        down, up = transmission * down - reflection * up, transmission * up + reflection * down
        if abs(up[depth // STEP]) > 1e-4:
            waves[path] += up[depth // STEP]
    return waves


def traces(waves, offsets, wavelet, dipole):
    """[offset, time], as a reflection response (`dipole`) or as a Green's function."""
    k = 2 * np.pi * FREQUENCIES / VELOCITY
    spectra = 0
    for path, amplitude in waves.items():
        distance = np.hypot(path, offsets)[:, None]
        if dipole:
            spectra += amplitude * -0.5j * k * hankel2(1, k * distance) * path / distance
        else:
            spectra += amplitude * k * VELOCITY / 4 * hankel2(0, k * distance)
    return np.fft.irfft(np.pad(spectra * wavelet, ((0, 0), (1, 0))))[:, :NT] / DT


def ricker(peak):
    return 2 / (np.sqrt(np.pi) * peak) * (FREQUENCIES / peak) ** 2 * np.exp(-((FREQUENCIES / peak) ** 2))


def causal():
    """A band from 6 to 45 Hz, of minimum phase."""
    low, high = 1j * FREQUENCIES / 6, 1j * FREQUENCIES / 45
    return 0.02 * low**2 / (1 + np.sqrt(2) * low + low**2) / (1 + np.sqrt(2) * high + high**2) ** 4


def commands():
    section = (Path(__file__).parents[2] / "README.md").read_text().split("## From a shell")[1]
    block = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].replace("\\\n", " ")
    return [shlex.split(line, comments=True)[1:] for line in block.splitlines() if line.startswith("redatum ")]


@pytest.mark.parametrize("phase", ["zero", "minimum"])
def test_the_readmes_commands_give_the_true_field(tmp_path, phase):
    wavelet = ricker(22) if phase == "zero" else causal()
    samples = np.fft.irfft(np.r_[0, wavelet]) / DT
    if phase == "zero":
        np.savetxt(tmp_path / "wavelet.txt", np.roll(samples, 30)[:61])
    else:
        np.savetxt(tmp_path / "wavelet.txt", np.c_[DT * np.arange(150), samples[:150]], header="time amplitude")
    offsets = X - X[0]
    reflections = traces(rising_waves(0), offsets, wavelet, dipole=True)
    direct = traces({5: 2 / VELOCITY}, offsets, wavelet, dipole=False)
    assert np.abs(direct).max() > 5 * np.abs(reflections).max()
    indices = np.arange(len(X))
    shots = (reflections + direct)[np.abs(indices[:, None] - indices)]
    stations = np.c_[X, np.full_like(X, 6_512_300), np.zeros_like(X)]
    for part, pairs in enumerate(np.array_split(every_pair(len(X)), 7)):
        write(tmp_path / "shots" / f"{part}.sgy", shots, stations, pairs)

    lines = commands()
    assert [words[0] for words in lines] == ["info", "prepare", "marchenko", "mdd", "plot"]
    for words in lines:
        done = subprocess.run([os.environ["REDATUM"], *words], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("stations.png", "local.png"))

    greens = open_store(tmp_path / "greens.zarr")
    greens = greens.isel(point=greens.sizes["point"] // 2)
    depth, offsets = int(greens.point_z), X - float(greens.point_x)
    exact = traces(rising_waves(depth), offsets, ricker(20), dipole=False)
    if "--true-amplitude" not in lines[2]:
        exact *= np.sqrt(1 - COEFFICIENTS[: np.searchsorted(DEPTHS, depth)] ** 2).prod()
    judged = np.s_[np.abs(offsets) <= 300, :200]
    found, single = (error(greens[name].values[judged], exact[judged]) for name in ("g_minus", "g0_minus"))
    assert found < 0.2 and found < single / 3, (found, single)
