"""The gallery's scripts and the README's Python run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("script", sorted((ROOT / "docs/gallery").glob("*.py")), ids=lambda script: script.stem)
def test_a_script_draws_its_picture_with_no_warning_of_ours(script):
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, env=os.environ | {"MPLBACKEND": "agg"}
    )
    assert done.returncode == 0 and "RedatumWarning" not in done.stderr, done.stderr
    assert Path(f"{script.stem}.png").stat().st_size > 10_000
    assert f"{script.stem}.png" in (script.parent / "README.md").read_text()


def test_the_first_lines_of_the_readme(survey, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"traces": np.pad(survey.traces, [(0, 0), (0, 0), (0, 130)]), "xyz": survey.stations}
    exec(re.search("```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["greens"].g_minus.sizes["point"] > 1
