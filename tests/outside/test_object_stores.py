"""Every input and output in Azure's and Amazon's protocols."""

import io
import json
import os
import time

import numpy as np
import pytest
import zarr
from conftest import address_of, until
from services import SECRET, Amazon, Azure, free_port
from shots import error, every_pair, kernel_of, open_store, write

POINTS = ["--grid", "0:70:10,0:30:10,200", "--velocity", 2000, "--wavelet", "ricker:20", "--save", "g_minus"]


@pytest.fixture(params=[Azure, Amazon])
def service(request, tmp_path_factory, monkeypatch):
    for name in [name for name in os.environ if name.upper().startswith(("AZURE_", "AWS_", "GOOGLE_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    service = request.param(tmp_path_factory.mktemp("service"))
    for name, value in service.variables.items():
        monkeypatch.setenv(name, value)
    yield service
    service.close()


def upload(service, folder):
    for path in folder.rglob("*"):
        if path.is_file():
            service.put(f"in/{path.relative_to(folder)}", path.read_bytes())


def download(service, name, folder):
    for key in service.names(f"{name}/"):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(data := service.get(key))
        assert SECRET.encode() not in data
    return open_store(folder / name)


def test_every_input_and_output(survey, service):
    root, wanted = service.root, kernel_of(survey.traces, fmax=10)
    np.savez(survey.folder / "a.npz", R=survey.traces)
    zarr.create_array(survey.folder / "a.zarr", data=survey.traces, chunks=(8, 20, 101))
    upload(service, survey.folder)
    tables = ["--dt", 0.004, "--sources", f"{root}/in/stations.npy", "--receivers", f"{root}/in/stations.npy"]
    for scale, name in enumerate(["traces.npy", "a.npz", "a.zarr"], 1):
        words = ["prepare", f"{root}/in/{name}", *tables, "--fmax", 10, "--scale", scale, "--out", f"{root}/k"]
        assert scale == 1 or "--overwrite" in survey.run(*words).stderr
        survey.ok(*words, "--overwrite")
        assert error(download(service, "k", survey.folder)["kernel"], scale * wanted) < 1e-6
    assert service.names("k.") == [] and "k/done/lock" not in service.names("k/")
    assert survey.ok(*words)["sources_resumed"] == 20
    assert survey.ok("info", f"{root}/k", "--map", f"{root}/map.svg")["complete"] and b"<svg" in service.get("map.svg")

    # Large enough to go up in parts.
    survey.ok("export", f"{root}/k", "--gathers", ",".join(["3"] * 4500), "--out", f"{root}/k.npy")
    exported = np.load(io.BytesIO(service.get("k.npy")))
    assert exported.shape == (4500, 20, 101) and exported[0].any() and (exported == exported[0]).all()

    for out, reason in ((f"{root}/in", "not a redatum store"), (f"{root}x/k", "no such bucket")):
        done = survey.run(*words[:-1], out, "--overwrite")
        assert done.returncode == 2 and reason in done.stderr, done.stderr
    service.put("k/kernel/c/3/0/0", b"cut")
    assert not survey.ok("info", f"{root}/k")["complete"]
    survey.ok(*words)
    assert survey.ok("info", f"{root}/k")["complete"]


def test_a_cluster_job_outlives_a_restart_of_the_store(survey, service, start, capfd):
    root = service.root
    for shot in range(20):
        write(survey.folder / f"shots/{shot}.sgy", survey.traces, survey.stations, every_pair(20)[20 * shot :][:20])
    upload(service, survey.folder)
    scheduler = ["--scheduler", address_of(start("scheduler", "--listen", "127.0.0.1:0"))]
    for _ in range(2):
        start("worker", *scheduler, "--memory", "1GiB", "--threads", 1)
    survey.ok("prepare", f"{root}/in/shots", "--fmax", 60, "--out", f"{root}/kernel", *scheduler)
    job = start("marchenko", f"{root}/kernel", *POINTS, "--batch", 1, "--out", f"{root}/far", *scheduler)
    until(lambda: service.names("far/done/c/"))
    service.stop()
    time.sleep(2)
    assert job.poll() is None
    service.start()
    assert json.load(job.stdout)["points"] == 32

    survey.ok(*survey.prepare, "--out", "kernel")
    survey.ok("marchenko", "kernel", *POINTS, "--out", "near")
    wanted = open_store(survey.folder / "near")["g_minus"]
    assert error(download(service, "far", survey.folder)["g_minus"], wanted) < 1e-4
    log = capfd.readouterr().err
    assert "trying again" in log and SECRET not in log


def test_one_run_writes_at_a_time_and_a_killed_one_is_resumed(survey, service, start):
    survey.ok(*survey.prepare, "--out", "kernel")
    words = ["marchenko", "kernel", *POINTS[2:], "--grid", "0:70:2,0:30:10,200", "--out", f"{service.root}/greens"]
    first = start(*words, "--batch", 1)
    until(lambda: service.names("greens/done/c/"))
    assert "another run is writing" in survey.run(*words).stderr
    first.kill()
    answer = survey.ok(*words)
    assert 0 < answer["points_resumed"] < 144


def test_failures_end_in_time_and_tell_no_secret(survey, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "tests")
    monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", f"http://127.0.0.1:{free_port()}/tests")
    monkeypatch.setenv("AZURE_STORAGE_SAS_TOKEN", "sv=2024-01-01&sig=hush-hush")
    for url, status in (("az://survey/kernel", 1), ("az://survey/kernel?sig=hush-hush", 2)):
        done = survey.run("info", url)
        assert done.returncode == status and "AZURE_STORAGE_" in done.stderr and "hush" not in done.stderr
