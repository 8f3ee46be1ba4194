"""The marine demo, whose stores other programs read. It takes too long without the optimiser."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import segyio
from shots import open_store


def test_the_demo_goes_from_streamer_shots_to_an_image(tmp_path):
    words = [os.environ["REDATUM"], "demo", "--marine", "--out", tmp_path, "--json"]
    answer = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    errors, ghosts = answer["errors"], answer["ghosts"]
    assert errors["response"] < 0.1 and errors["g_minus"] < min(0.2, errors["g0_minus"] / 2)
    assert ghosts["marchenko"] < min(0.2, ghosts["single_scattering"])
    assert len(answer["pictures"]) == 6 and all(Path(name).stat().st_size > 5_000 for name in answer["pictures"])

    with segyio.open(tmp_path / "marine/shots.sgy", ignore_geometry=True) as shots:
        assert shots.tracecount == answer["onto"]["traces"]
    filled, response = (open_store(tmp_path / "marine" / name) for name in ("filled.zarr", "response.zarr"))
    assert float(filled.borrowed.max()) > 50 and np.isnan(filled.borrowed[0, -1])
    # The air gun fires 20 ms late, and the response is that at the sea surface.
    assert 0.02 < float(abs(response.wavelet).idxmax()) < 0.05
    assert float(response.residual.max()) <= 0.002 and not response.receiver_z.any()
