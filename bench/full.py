"""The paper's full survey, compressed. Needs 21 GB of memory and 20 GB of disk. The kernel stays in target/full."""

from measure import ROOT, heading, redatum, report
from one_machine import solve
from smaller import SMALL


def main() -> None:
    folder = ROOT / "target/full"
    folder.mkdir(exist_ok=True)
    (folder / "model.toml").write_text((ROOT / "bench/sub8.toml").read_text().replace("every = 8", "every = 1"))
    heading()
    if not (folder / "kernel").exists():
        made = redatum("synth", folder / "model.toml", "--out", folder / "kernel", *SMALL)
        report("Minutes to build", f"{made['bytes'] / 1e9:.1f} GB", made["seconds"] / 60, most=30)
    timed = redatum("bench", folder / "kernel", "--columns", "1,20", "--repeats", 3)
    narrow, wide = (timed["products"][index] for index in (0, 2))
    for product in timed["products"][:2]:
        speed = f"{product['gb_per_second']:.1f} GB/s; memory reads at {timed['read_gb_per_second']:.1f}"
        report(f"Product, 1 column, {product['direction']}", speed, product["of_reading"], least=0.7)
    for points, product, limit in ((1, narrow, 20), (20, wide, 150)):
        run = solve(folder, points, "--iterations", 6, "--save", "g_minus,g_plus")
        measured = f"{run['kernel_passes']} passes in batches of {run['batch']}; {run['peak_bytes'] / 2**30:.1f} GiB"
        measured += f"; loading {run['load_seconds']:.0f} s; a product {product['seconds']:.2f} s"
        measured += f" at {product['gflops']:.0f} GFLOP/s"
        report(f"Seconds for {points} point(s)", measured, run["solve_seconds"], most=limit)


if __name__ == "__main__":
    main()
