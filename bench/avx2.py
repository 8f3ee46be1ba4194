"""The product of 40 columns beside OpenBLAS, with both held to AVX2 even where the processor has more."""

import json
import sys
from pathlib import Path

from measure import REDATUM, heading, report, run

SHAPE = (100, 1226, 1226)
COLUMNS = 40
ROUNDS = 3


def openblas() -> None:
    import numpy as np
    from peer import products

    kernel = np.ones(SHAPE, np.complex64)
    work = 8 * kernel.size * COLUMNS / 1e9
    print(json.dumps({direction: work / seconds for direction, seconds in products(kernel, COLUMNS).items()}))


def main() -> None:
    heading()
    for _ in range(ROUNDS):
        ours = run(Path(REDATUM).parent / "examples/time_products")["AVX2"]
        theirs = run("env", "OPENBLAS_CORETYPE=Haswell", sys.executable, __file__, "openblas")
        for direction, speed in ours.items():
            measured = f"{speed:.0f} GFLOP/s; OpenBLAS {theirs[direction]:.0f}"
            report(f"Product on AVX2, {direction}", measured, speed / theirs[direction], least=1)


if __name__ == "__main__":
    (openblas if sys.argv[1:] == ["openblas"] else main)()
