"""The chart and the controller on a real control plane, whose pods a stand-in kubelet runs in our image."""

import base64
import json
import os
import random
import subprocess
from contextlib import ExitStack, closing
from functools import partial

import kubernetes_validate
import numpy as np
import pytest
import yaml
import zarr
from conftest import until
from control_plane import ControlPlane
from evictions import ROLES, WAYS, Commits, drain
from image import TOP, built
from kubelet import Kubelet
from release import SPOT, Release
from services import Azure

WORKERS = {"replicas": 2, "cpu": 1, "memory": "1Gi"}
TABLES = {"sources": "stations.npy", "receivers": "stations.npy"}
PREPARE = {"inputs": ["traces.npy"], "out": "kernel", "settings": {"dt": 0.004, "fmax": 60, **TABLES}}
FOCUS = {"velocity": 2000, "wavelet": "ricker:20", "grid": "-20:20:20,0:20:20,200"}


@pytest.fixture(scope="module")
def kubelet(tmp_path_factory):
    built()
    with ExitStack() as stack:
        kubelet = Kubelet(ControlPlane(tmp_path_factory.mktemp("kubernetes"), stack), stack)
        kubelet.add_node("system", {}, [])
        kubelet.add_node(
            "spot", {"kubernetes.azure.com/priority": "spot"}, [{"key": SPOT, "value": "spot", "effect": "NoSchedule"}]
        )
        yield kubelet


@pytest.fixture
def release(kubelet):
    release = Release(kubelet, f"survey-{random.randrange(10**9)}")
    yield release
    release.remove()


def assert_same(folder, store, other, names):
    for name in names:
        ours, theirs = (zarr.open_array(folder / which / name, mode="r")[:] for which in (store, other))
        assert np.linalg.norm(theirs) > 0 and np.linalg.norm(ours - theirs) <= 1e-4 * np.linalg.norm(theirs), name


def test_one_install_runs_all_steps_and_an_upgrade_repeats_none(release):
    # A kubelet would put the token in the place of this.
    greens = "-greens $(REDATUM_TOKEN) $$ 'é'"
    steps = {"prepare": PREPARE, "marchenko": {"out": greens, "settings": FOCUS}}
    steps["mdd"] = {"out": "local", "settings": {"iterations": 3, "causal": True}}
    release.deploy("install", inversion=steps | {"workers": WORKERS | {"memory": "1000Gi"}})
    until(lambda: "Insufficient memory" in release.status().get("message", ""))
    made = release.objects("services,deployments,jobs", "--selector=redatum.dev/inversion")
    assert sorted(item["kind"] for item in made) == ["Deployment", "Deployment", "Job", "Service"]
    for item in made:
        kubernetes_validate.validate(item, "1.34", strict=True)

    (secret,) = release.objects("secrets", "--field-selector=metadata.name=redatum")
    release.deploy("upgrade", inversion=steps | {"workers": WORKERS})
    assert release.objects("secrets", "--field-selector=metadata.name=redatum")[0]["data"] == secret["data"]
    status = release.outcome()
    assert status["phase"] == "Succeeded" and "the reflectivity for 6" in status["message"], status
    heading, row = (line.split() for line in release.kubectl("get", "inversions").splitlines())
    assert heading == ["NAME", "PHASE", "STEP", "DONE", "TOTAL", "RESTARTS", "AGE"]
    assert row[:6] == ["survey", "Succeeded", "mdd", "6", "6", "0"]
    assert {pod.spec["nodeName"] for pod in release.pods("worker")} == {"spot"}
    until(lambda: not release.objects("pods", "--selector=app.kubernetes.io/component in (worker, scheduler)"))

    survey = release.survey
    survey.ok(*survey.prepare, "--out", "own-kernel")
    survey.ok("marchenko", "own-kernel", *survey.solve[2:], f"--grid={FOCUS['grid']}", "--out", "own-greens")
    survey.ok("mdd", "own-greens", "--iterations", 3, "--causal", "--out", "own-local")
    assert_same(survey.folder, greens, "own-greens", ["g_minus", "g_plus"])
    assert_same(survey.folder, "local", "own-local", ["reflectivity"])

    steps["mdd"] = {"out": "adjoint", "settings": {"adjoint": True}}
    release.deploy("upgrade", inversion=steps | {"workers": WORKERS}, image="redatum:next")
    assert release.outcome()["phase"] == "Succeeded" and survey.ok("info", "adjoint")["complete"]
    assert [pod.name.split("-")[1] for pod in release.pods("master")] == ["prepare", "marchenko", "mdd", "mdd"]
    token = base64.b64decode(secret["data"]["token"]).decode()
    logs = [pod.log.read_text() for role in ROLES for pod in release.pods(role)]
    assert all(logs) and not any(token in log for log in logs)


def test_a_list_runs_any_command_and_one_of_them_twice(release):
    imaging = FOCUS | {"grid": "0:20:20,0,180:220:20"}
    single = imaging | {"single-scattering": True}
    steps = [
        {"command": "prepare", **PREPARE},
        {"command": "info"},
        {"command": "image", "out": "image", "settings": imaging},
        {"command": "export", "name": "array", "out": "image.npy"},
        {"command": "image", "inputs": ["kernel"], "out": "single", "settings": single},
    ]
    release.deploy("install", inversion={"steps": steps, "workers": WORKERS})
    release.apply("daemon", {"steps": [*steps, {"command": "worker"}], "workers": WORKERS})
    release.apply("both", {"steps": steps, "prepare": PREPARE, "workers": WORKERS})
    assert release.outcome("daemon")["message"].startswith("worker: worker is a daemon")
    assert release.outcome("both")["message"].startswith("both steps and prepare")

    status = release.outcome()
    assert [status.get(key) for key in ("phase", "step", "done", "total")] == ["Succeeded", "image-2", 3, 3], status
    names = [job["metadata"]["name"].removeprefix("survey-").rsplit("-", 1)[0] for job in release.objects("jobs")]
    assert sorted(names) == ["array", "image", "image-2", "info", "prepare"]

    survey = release.survey
    own = ["image", *survey.solve[1:], f"--grid={imaging['grid']}"]
    survey.ok(*own, "--out", "own-image")
    survey.ok(*own, "--single-scattering", "--out", "own-single")
    assert_same(survey.folder, "image", "own-image", ["image"])
    assert_same(survey.folder, "single", "own-single", ["image"])
    survey.ok("export", "image", "--out", "own.npy")
    assert np.array_equal(np.load(survey.folder / "image.npy"), np.load(survey.folder / "own.npy"))


def test_bad_input_fails_at_once_with_its_message_and_can_be_put_right(release):
    release.deploy("install")
    slip = {"out": "greens", "settings": FOCUS | {"velocty": 1}}
    release.apply("slip", {"prepare": PREPARE, "marchenko": slip, "workers": WORKERS})
    status = release.outcome("slip")
    assert status["phase"] == "Failed" and status["message"].startswith("marchenko: unexpected argument '--velocty'")
    assert not release.objects("deployments,jobs", "--selector=redatum.dev/inversion")

    release.apply("lost", {"prepare": PREPARE | {"inputs": ["later.npy"]}, "workers": WORKERS})
    status = release.outcome("lost")
    assert status["phase"] == "Failed" and "later.npy: No such file" in status["message"], status
    assert len(release.pods("master")) == 1
    until(lambda: not release.ready("worker") and not release.ready("scheduler"))

    (release.survey.folder / "traces.npy").rename(release.survey.folder / "later.npy")
    release.kubectl("delete", "jobs", "--selector=redatum.dev/inversion=lost")
    until(lambda: release.status("lost")["phase"] == "Succeeded")


def test_pods_that_the_cluster_refuses_say_why(release):
    release.deploy("install")
    until(lambda: release.ready("controller"))
    limits = {"metadata": {"name": "small"}, "spec": {"limits": [{"type": "Pod", "max": {"memory": "1Mi"}}]}}
    release.api.call("POST", f"/api/v1/namespaces/{release.namespace}/limitranges", limits)
    release.apply("survey", {"prepare": PREPARE, "workers": WORKERS})
    until(lambda: "maximum memory usage per Pod is 1Mi" in release.status().get("message", ""))
    assert release.status()["phase"] == "Pending"


def test_the_controller_is_alone_in_its_namespace_and_confined_to_it(release, tmp_path):
    release.deploy("install")
    second = release.helm("install", name="second")
    assert second.returncode == 1 and "exists and cannot be imported" in second.stderr

    token = release.kubectl("create", "token", "redatum-controller").strip()
    release.api.write_kubeconfig(tmp_path / "elsewhere", token, namespace="default")
    (tmp_path / "pods.json").write_text(release.objects("configmaps")[-1]["data"]["pods.json"])
    words = ["controller", "--pods", tmp_path / "pods.json", "--kubeconfig", tmp_path / "elsewhere"]
    refused = release.survey.run(*words, through=["timeout", "30", "env", "REDATUM_TOKEN=unused"])
    assert refused.returncode == 2 and "forbidden" in refused.stderr and token not in refused.stderr
    account = f"--as=system:serviceaccount:{release.namespace}:redatum-controller"
    asked = release.api.run("kubectl", "auth", "can-i", "get", "secrets", "--namespace", release.namespace, account)
    assert asked.stdout == "no\n"


def test_a_standing_cluster_serves_a_client(release):
    release.deploy("install", cluster={"workers": WORKERS})
    until(lambda: len(release.ready("worker")) == 2 and release.ready("scheduler"))
    # A worker that started before the scheduler joins on its next try, and these small jobs could be over by then.
    until(lambda: len(release.client("status")["workers"]) == 2)
    assert release.client(*release.survey.prepare, "--out", "kernel")["sources"] == 20
    assert release.client(*release.survey.solve, "--grid", "0:20:20,0,200", "--out", "greens")["points"] == 2
    workers = release.client("status")["workers"]
    assert [worker["threads"] for worker in workers] == [1, 1]


def test_the_aks_recipe_runs_on_blob_storage_with_a_master_evicted(release, tmp_path):
    # This `az` makes nothing, and gives one answer to every question.
    (tmp_path / "az").write_text('#!/bin/sh\ncase "$*" in *--query*) echo 00000000-0000-0000-0000-000000000000; esac\n')
    (tmp_path / "az").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.defpath}"}
    values = yaml.safe_load(subprocess.check_output([TOP / "deploy/aks/create", "tests", "nowhere"], env=env))
    values |= yaml.safe_load((TOP / "deploy/aks/inversion.yaml").read_text())
    values["inversion"]["steps"][1]["settings"]["grid"] = FOCUS["grid"]
    values["storage"]["secret"] = "azurite"
    with closing(Azure(tmp_path)) as azure:
        secret = {"metadata": {"name": "azurite"}, "stringData": azure.variables}
        release.api.call("POST", f"/api/v1/namespaces/{release.namespace}/secrets", secret)
        azure.put("traces.npy", (release.survey.folder / "traces.npy").read_bytes())
        azure.put("stations.csv", "x,y,z\n" + "".join(f"{x},{y},{z}\n" for x, y, z in release.survey.stations))

        values["inversion"]["workers"] = WORKERS | {"replicas": 0}
        release.deploy("install", **values)
        until(lambda: "waiting for workers" in release.status().get("message", ""))
        drain(*release.ready("master"))
        values["inversion"]["workers"] = WORKERS
        release.deploy("upgrade", **values)
        until(lambda: release.status().get("step") in ("marchenko", "mdd"))
        status = release.outcome()
        assert (status["phase"], status["restarts"]) == ("Succeeded", 1), status
        assert json.loads(azure.get("local.zarr/zarr.json"))["attributes"]["complete"]


def invert(release, name, lengths, evictions=((), ())):
    """Returns the seconds from first commit to last, of marchenko and of mdd. Their FFT lengths set the work."""
    points, folder = 400, release.survey.folder
    focus = FOCUS | {"grid": "0:95:5,0:95:5,200", "solver": "cgls", "iterations": 8, "batch": 2}
    steps = {
        "prepare": PREPARE | {"out": f"{name}-kernel", "settings": PREPARE["settings"] | {"fft-length": lengths[0]}},
        "marchenko": {"out": f"{name}-greens", "settings": focus},
        "mdd": {"out": f"{name}-local", "settings": {"iterations": 2, "batch": 2, "fft-length": lengths[1]}},
    }
    release.apply(name, steps | {"workers": WORKERS | {"replicas": 3}})

    def victims(role):
        # Pods that live for less than a round of the controller would go uncounted.
        listed = release.status(name)["pods"]
        return [pod for pod in release.ready(role) if role == "controller" or pod.name in listed]

    seconds = []
    for (store, array), share in zip([("greens", "g_minus"), ("local", "reflectivity")], evictions, strict=True):
        commits = Commits(folder / f"{name}-{store}", array)
        for turn, (role, way) in enumerate(share):
            commits.wait_for(1 + turn * points // (2 * len(share)))
            until(partial(victims, role))
            assert commits.count() < points, "the step is too short for its evictions"
            victim = random.choice(victims(role))
            way(victim)
            assert victim.stopping.wait(10)
        commits.wait_for(points)
        assert commits.redone() == []
        seconds.append(commits.seconds())
    assert release.outcome(name)["phase"] == "Succeeded", release.status(name)
    until(lambda: not release.ready("worker") and not release.ready("scheduler"))
    return np.array(seconds)


def test_twenty_evictions_change_no_result_and_repeat_no_batch(release, capsys):
    evictions = [(role, WAYS[turn % 3]) for turn in range(5) for role in random.sample(ROLES, 4)]
    print([(role, way.__name__) for role, way in evictions])
    release.deploy("install")
    # On a machine of any speed, each step must outlast its evictions.
    lengths, enough = np.array([768, 768]), np.array([9, 6])
    while ((calm := invert(release, name := f"calm-{lengths.sum()}", lengths.tolist())) < enough).any():
        lengths = 128 * np.ceil(lengths / 128 * np.where(calm < enough, 1.4 * enough / calm, 1)).astype(int)
    earlier = len(release.pods("master"))
    stormy = invert(release, "stormy", lengths.tolist(), (evictions[:12], evictions[12:]))

    assert_same(release.survey.folder, "stormy-greens", f"{name}-greens", ["g_minus", "g_plus"])
    assert_same(release.survey.folder, "stormy-local", f"{name}-local", ["reflectivity"])
    assert [release.status(which)["restarts"] for which in (name, "stormy")] == [0, 15]
    assert len(release.pods("controller")) == 6
    assert not any(job["status"].get("failed") for job in release.objects("jobs"))
    # No master has had to sit out the delay of a Job that had lost one before.
    jobs = [pod.labels["batch.kubernetes.io/controller-uid"] for pod in release.pods("master")[earlier:]]
    assert len(jobs) == len(set(jobs)) == 3 + 5
    with capsys.disabled():
        calm, stormy = calm.sum(), stormy.sum()
        print(f"\n{calm:.1f} s calm, {stormy:.1f} s with 20 evictions: {(stormy - calm) / 20:.1f} s lost to each")
