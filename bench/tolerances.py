"""A kernel's size against its error: of a dipping model, the same with noise, and a finite-difference survey."""

import tempfile
from pathlib import Path

from measure import ROOT, python, redatum

CASES = (("f16", 0.1), ("f16", 0.01), ("f16", 0.001), ("f32", 0.0001))


def make_kernels(folder: Path) -> None:
    model = "dip = 5.0\n" + (ROOT / "bench/sub8.toml").read_text()
    for old, new in (("nx = 121", "nx = 32"), ("ny = 81", "ny = 32"), ("every = 8", "every = 1"), ("601", "240")):
        model = model.replace(old, new)
    (folder / "model.toml").write_text(model)
    redatum("synth", folder / "model.toml", "--out", folder / "dipping")
    tables = ("--sources", folder / "stations.npy", "--receivers", folder / "stations.npy")
    for name in ("noisy", "finite_differences"):
        flags = python("samples.py", name, folder)["flags"]
        redatum("prepare", folder / "traces.npy", *tables, *flags, "--out", folder / name)


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as name:
        folder = Path(name)
        make_kernels(folder)
        print("| Kernel |", *(f"{tolerance}, {precision} |" for precision, tolerance in CASES), "\n" + "|---" * 5 + "|")
        for kernel in ("dipping", "noisy", "finite_differences"):
            words = ("compress", folder / kernel, "--out", folder / "small", "--overwrite")
            runs = [redatum(*words, "--precision", kind, "--tolerance", tolerance) for kind, tolerance in CASES]
            cells = (f"{run['bytes'] / run['dense_bytes']:.1%} at {run['error']:.3g} |" for run in runs)
            print(f"| {kernel} |", *cells, flush=True)


if __name__ == "__main__":
    main()
