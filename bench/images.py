"""Images, reflectivities and angle gathers of the demo's model against the exact ones. Needs 4 GB of disk."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from exact import DEMO, Layers
from measure import ROOT, heading, redatum, report
from peer import open_store

FOCUS = ("--velocity", 2400, "--wavelet", "ricker:20")
REFLECTORS = {80: 1.6 / 3.6, 280: -1.6 / 3.6, 640: 0.6 / 2.6, 760: -0.6 / 2.6}
# Seen from the datum, the second has lost its way through the first.
BELOW_THE_DATUM = {640: 0.6 / 2.6, 760: -0.6 / 2.6 * (1 - (0.6 / 2.6) ** 2)}
LEVEL = "-480:480:60,-480:480:60"
SLOWNESSES = "--plane-waves=0,0.00006,-0.00006"
# A reflector's own pulse reaches this many metres.
PULSE = 50
SAVE = ("--save", "g_minus,g_plus,g0_minus,direct,f_plus")


def image(folder: Path, grid: str, *flags: object) -> float:
    out = ("--out", folder / "image", "--overwrite")
    return float(redatum("image", folder / "kernel", f"--grid={grid}", *FOCUS, *flags, *out)["wall_seconds"])


def coefficients(folder: Path) -> None:
    for flags, most in ((("--edge-taper", 300, "--window-taper", 3), None), (("--tune",), 0.05)):
        image(folder, "0:180:180,0,80:760:40", *flags)
        found = open_store(folder / "image")["image"].sel(depth=list(REFLECTORS)).values
        ratios = found / list(REFLECTORS.values())
        work = f"Image over the true coefficients, at x = 0 and 180 m, with {flags[0]}"
        report(work, str(ratios.round(3).tolist()), float(abs(ratios - 1).max()), most=most)


def plane_waves(folder: Path) -> None:
    seconds = image(folder, f"{LEVEL},40:840:10", "--tune", SLOWNESSES)
    section = open_store(folder / "image")["image"]
    trace = section[section.sizes["position"] // 2]
    for depth, coefficient in REFLECTORS.items():
        pulse = trace.sel(depth=slice(depth - PULSE, depth + PULSE))
        peak = pulse[int(np.argmax(abs(pulse.values)))]
        measured = f"at {float(peak.depth):.0f} m, {float(peak) / coefficient:.2f} of its coefficient"
        report(f"Plane waves: metres from the reflector at {depth} m", measured, abs(float(peak.depth) - depth), most=0)
    is_clear = abs(trace.depth.values[:, None] - list(REFLECTORS)).min(1) > PULSE
    ghost = float(abs(trace.values[is_clear]).max()) / REFLECTORS[640]
    report("Their strongest ghost over the weakest reflector", f"81 depths in {seconds:.0f} s", ghost, most=0.2)
    by_planes, by_points = (image(folder, f"{LEVEL},400:640:240", "--tune", *flags) for flags in ([SLOWNESSES], []))
    times = f"{by_planes:.1f} s; by points {by_points:.0f} s"
    report("Two depths of 289 points, by three plane waves", times, by_points / by_planes, least=10)


def redatum_level(folder: Path, grid: str, *flags: object) -> None:
    out = ("--out", folder / "greens", "--overwrite")
    redatum("marchenko", folder / "kernel", f"--grid={grid},{grid},440", *FOCUS, "--tune", *SAVE, *flags, *out)


def errors(folder: Path, places: list[int], *flags: object) -> list[float]:
    (folder / "at.csv").write_text("x,y,z\n" + "".join(f"{x},0,440\n" for x in places))
    out = ("--out", folder / "local", "--overwrite")
    redatum("mdd", folder / "greens", "--sources-at", folder / "at.csv", *flags, *out)
    return [Layers.of(DEMO).reflectivity_error(open_store(folder / "local"), source) for source in range(len(places))]


def reflectivity(folder: Path) -> None:
    redatum_level(folder, "-225:225:45")
    for flags in (("--stabilise",), ("--tune",), ("--tune", "--iterations", 100), ("--double-focusing",)):
        middle, halfway = errors(folder, [0, 135], *flags)
        work = " ".join(map(str, flags))
        limits = (0.2, 0.35) if "--tune" in flags else (None, None)
        report(f"Error of r with {work}", "in the middle of the demo's grid", middle, most=limits[0])
        report(f"Error of r with {work}", "135 m of 225 m from it", halfway, most=limits[1])
    for scale in (0.7, 1.3):
        redatum_level(folder, "-90:90:45", "--scale", scale)
        plain, adapted = (errors(folder, [0], "--double-focusing", *flags)[0] for flags in ([], ["--adaptive"]))
        report(f"Error of adaptive double focusing at a scale of {scale}", f"plain {plain:.2f}", adapted, most=0.35)


def angles(folder: Path) -> None:
    redatum_level(folder, "-405:405:45")
    for method in ("--tune", "--double-focusing"):
        errors(folder, [0, 90, 180], method)
        redatum("angles", folder / "local", "--velocity", 2400, "--out", folder / "angles", "--overwrite")
        for depth, coefficient in BELOW_THE_DATUM.items():
            found = open_store(folder / "angles")["angle_gather"].sel(depth=depth)
            lit = found.angle.values[np.isfinite(found.values).any(0)]
            if lit.size:
                worst = float(np.nanmax(abs(found.values / coefficient - 1)))
                report(
                    f"Angles at {depth} m, from {method}", f"{lit.min():g} to {lit.max():g} degrees", worst, most=0.1
                )
            else:
                print(f"| Angles at {depth} m, from {method} | none is lit | | |")


def main() -> None:
    parts = {part.__name__: part for part in (coefficients, plane_waves, reflectivity, angles)}
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        redatum("synth", DEMO, "--out", folder / "kernel")
        heading()
        for part in sys.argv[1:] or parts:
            parts[part](folder)


if __name__ == "__main__":
    main()
