"""The error of the wavelet that `srme` estimates, over random layered earths, with three wavelets and some noise."""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import REDATUM, ROOT, redatum
from numpy.typing import NDArray
from peer import open_store

EARTHS, STATIONS, NT, DT, SPACING = 12, 121, 320, 0.004, 12.5
HERTZ = np.fft.rfftfreq(2 * NT, DT)[:169]
BAND = np.cos(np.pi / 2 * np.clip((HERTZ - 54) / 12, 0, 1)) ** 2


def late(seconds: float) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * HERTZ * seconds)


def ricker(peak: float) -> NDArray[np.float64]:
    return np.asarray((HERTZ / peak) ** 2 * np.exp(-((HERTZ / peak) ** 2)))


def air_gun(low: float, high: float) -> NDArray[np.complex128]:
    return np.asarray((1j * HERTZ / low / (1 + 1j * HERTZ / low) / (1 + 1j * HERTZ / high)) ** 2, complex)


# A plain air gun, a late Ricker wavelet of the other polarity, and an air gun with a bubble and a ghost.
WAVELETS: list[Callable[[], NDArray[np.complex128]]] = [
    lambda: 4e5 * air_gun(7, 30) * late(0.03),
    lambda: -0.2 * ricker(22) * late(0.06),
    lambda: air_gun(5, 40) * (1 + 0.3 * late(0.11) / (1 + 1j * HERTZ / 15)) * (1 - late(0.008)) * late(0.02),
]


def earth(seed: int, is_dense: bool) -> str:
    """A sea bed at 140 to 400 m, over three to nine interfaces or over weak ones every 10 m."""
    random = np.random.default_rng(seed)
    count, top = int(random.integers(4, 11)), random.uniform(140, 400)
    depths = np.r_[top, np.sort(random.uniform(top + 25, 1200, count - 1))].round()
    depths += np.arange(count)
    contrasts = random.uniform(0.08, 0.35, count) * np.r_[1, random.choice([-1, 1], count - 1)]
    if is_dense:
        depths = np.arange(round(top, -1), 1280, 10)
        contrasts = np.r_[random.uniform(0.25, 0.4), random.laplace(0, 0.014, len(depths) - 1)]
    densities = np.cumprod(np.r_[1, (1 + contrasts) / (1 - contrasts)])
    return (
        f"velocity = 2000.0\ndepths = {depths.tolist()}\ndensities = {densities.tolist()}\n"
        f"dip = {0 if is_dense else seed % 3}\nfree_surface = true\n"
        f"survey = {{ nx = {STATIONS}, ny = 1, spacing = {SPACING}, nt = {NT}, dt = {DT}, fmax = 66 }}"
    )


def estimate(folder: Path, traces: NDArray[np.float64], wavelet: NDArray[np.complex128]) -> tuple[float, bool]:
    """The error through a 20 Hz Ricker wavelet, with no fitted factor, or NaN if refused; and whether it warned."""
    np.save(folder / "shots.npy", traces.astype(np.float32))
    words = ("--dt", DT, "--sources", folder / "x.csv", "--receivers", folder / "x.csv", "--fmax", 66)
    redatum("prepare", folder / "shots.npy", *words, "--out", folder / "data", "--overwrite")
    words_of_srme = [REDATUM, "srme", str(folder / "data"), "--out", str(folder / "out"), "--overwrite", "--json"]
    done = subprocess.run(words_of_srme, capture_output=True, text=True, check=False)
    if "cannot be estimated" in done.stderr:
        return np.nan, True
    found = np.fft.rfft(np.fft.ifftshift(open_store(folder / "out")["wavelet"].values))[: len(HERTZ)] * DT
    inverse = found.conj() / np.sqrt(np.abs(found) ** 4 + (0.02 * np.abs(found).max()) ** 4)
    seen = ricker(20) * np.sqrt(HERTZ)
    error = np.linalg.norm((inverse * wavelet - 1) * seen) / np.linalg.norm(seen)
    return float(error), bool(json.loads(done.stdout)["warnings"])


def run(is_dense: bool, noises: list[float]) -> None:
    results: dict[float, list[tuple[float, bool]]] = {share: [] for share in noises}
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        along = (np.arange(STATIONS) - STATIONS // 2) * SPACING
        np.savetxt(folder / "x.csv", np.c_[along, 0 * along], delimiter=",", header="x,z", comments="")
        for seed in range(EARTHS):
            (folder / "model.toml").write_text(earth(seed, is_dense))
            redatum("synth", folder / "model.toml", "--out", folder / "sea", "--overwrite")
            wavelet = BAND * WAVELETS[(seed + seed // 3) % 3]()
            spectra = np.moveaxis(open_store(folder / "sea")["kernel"].values, 0, -1) / (DT * SPACING)
            traces = np.fft.irfft(spectra * wavelet, 2 * NT)[..., :NT]
            noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(seed).standard_normal(traces.shape))[..., :85], NT)
            for share, found in results.items():
                found.append(estimate(folder, traces + share * traces.std() / noise.std() * noise, wavelet))
    for share, found in results.items():
        errors, warned = np.array(found).T
        refused, quiet = int(np.isnan(errors).sum()), errors[warned == 0]
        row = f"{np.nanmedian(errors):.3f} | {np.nanmax(errors):.3f} | {quiet.max(initial=0):.3f}"
        kind = "Dense" if is_dense else "Sparse"
        print(f"| {kind} | {share:.0%} | {refused} of {EARTHS} | {int(warned.sum()) - refused} | {row} |", flush=True)


def main() -> None:
    print("| Earth | Noise | Refused | Warned | Median error | Largest | Largest with no warning |")
    print("|---|---|---|---|---|---|---|")
    run(False, [0.0, 0.1, 0.3])
    run(True, [0.0, 0.1])


if __name__ == "__main__":
    main()
