"""The chart as Helm renders it, against the schemas of Kubernetes."""

import json
import os
import subprocess

import kubernetes_validate
import pytest
import yaml
from image import TOOLS, TOP

CHART = TOP / "helm/redatum"
# The oldest that the chart allows, and the one that the controller is tested on.
VERSIONS = ["1.31", "1.34"]
WORKERS = {"replicas": 2, "cpu": 3, "memory": "4Gi"}
AZURE = {"account": "surveys", "clientId": "00000000-0000-0000-0000-000000000000"}
EVERYTHING = {
    "imagePullSecrets": [{"name": "pull"}],
    "inversion": {"mdd": {"inputs": ["greens"], "out": "local"}, "workers": WORKERS},
    "cluster": {"workers": WORKERS},
    "storage": {"claim": "123", "azure": AZURE, "secret": "true"},
}
STEPS = [
    {"command": "image", "inputs": ["kernel"], "out": "image", "settings": {"velocity": 2000}},
    {"command": "plot", "out": "image.png"},
    {"command": "plot", "name": "vector", "out": "image.svg"},
    {"command": "info"},
]
SPOT = ["--values", CHART / "values-aks-spot.yaml"]


def helm(verb, values, *words):
    words = [TOOLS / "helm", verb, CHART, "--kube-version", VERSIONS[0], *words, "--values=-"]
    given = json.dumps({"image": "redatum:1", **values})
    return subprocess.run(words, input=given, env={"KUBECONFIG": os.devnull}, capture_output=True, text=True)


def render(values, *words):
    done = helm("template", values, "--include-crds", *words)
    assert done.returncode == 0, done.stderr
    return {(item["kind"], item["metadata"]["name"]): item for item in yaml.safe_load_all(done.stdout) if item}


def pod_templates(objects):
    return json.loads(objects["ConfigMap", "redatum-pods"]["data"]["pods.json"])


@pytest.mark.parametrize(("values", "words"), [({}, []), (EVERYTHING, SPOT)])
def test_the_chart_passes_lint_and_every_object_fits_its_schema(values, words):
    linted = helm("lint", values, "--strict", *words)
    assert linted.returncode == 0, linted.stdout
    objects = render(values, *words)
    pods = [{"apiVersion": "v1", "kind": "Pod", **pod} for pod in pod_templates(objects).values()]
    # An Inversion is checked by the API server, in the controller's tests.
    built_in = [item for item in objects.values() if item["kind"] != "Inversion"]
    assert len(built_in) == (13 if values else 9)
    for item in built_in + pods:
        for version in VERSIONS:
            kubernetes_validate.validate(item, version, strict=True)


def test_the_definition_and_the_version_are_those_of_the_program():
    version = subprocess.check_output([os.environ["REDATUM"], "--version"], text=True).split()[1]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version
    printed = subprocess.check_output([os.environ["REDATUM"], "controller", "crd"], text=True)
    assert (CHART / "crds/inversion.json").read_text() == printed, "write it again with `redatum controller crd`"


def test_a_list_of_steps_reaches_the_inversion_unchanged():
    spec = {"steps": STEPS, "workers": WORKERS}
    (inversion,) = (item for item in render({"inversion": spec}).values() if item["kind"] == "Inversion")
    assert inversion["spec"] == spec


def test_spot_workers_tolerate_the_taint_and_stop_within_the_notice():
    worker = pod_templates(render({}, *SPOT))["worker"]["spec"]
    taint = {"key": "kubernetes.azure.com/scalesetpriority", "value": "spot", "effect": "NoSchedule"}
    assert taint | {"operator": "Equal"} in worker["tolerations"]
    assert 15 < worker["terminationGracePeriodSeconds"] < 30


def test_only_the_pods_that_touch_stores_get_their_credentials():
    objects = render(EVERYTHING)
    annotations = objects["ServiceAccount", "redatum"]["metadata"]["annotations"]
    assert annotations == {"azure.workload.identity/client-id": AZURE["clientId"]}
    for role, pod in pod_templates(objects).items():
        container = pod["spec"]["containers"][0]
        has = ["azure.workload.identity/use" in pod["metadata"]["labels"], "envFrom" in container]
        has.append({"name": "AZURE_STORAGE_ACCOUNT_NAME", "value": "surveys"} in container["env"])
        assert has == [role != "scheduler"] * 3


def test_a_secret_of_ones_own_replaces_the_charts():
    objects = render({"existingSecret": "mine"})
    assert not any(kind == "Secret" for kind, _ in objects)
    assert pod_templates(objects)["worker"]["spec"]["volumes"][0]["secret"]["secretName"] == "mine"


def test_no_clients_means_nobody_and_not_everybody():
    objects = render({"cluster": {"workers": WORKERS}, "networkPolicy": {"clients": []}})
    policies = [item["spec"] for item in objects.values() if item["kind"] == "NetworkPolicy"]
    assert policies and all(rule["from"] for policy in policies for rule in policy["ingress"])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"image": ""}, "set image"),
        ({"workers": WORKERS}, "workers"),
        ({"inversion": {"mdd": {"out": "local"}}}, "workers"),
        ({"inversion": {"steps": STEPS}}, "workers"),
        ({"inversion": {"steps": [{"out": "local"}], "workers": WORKERS}}, "command"),
        ({"inversion": EVERYTHING["inversion"] | {"steps": STEPS}}, "both steps and"),
        ({"cluster": {"workers": WORKERS | {"memory": "4 GiB"}}}, "memory"),
        ({"storage": {"azure": {"account": "surveys"}}}, "clientId"),
    ],
)
def test_bad_values_are_refused_by_name(values, cause):
    refused = helm("template", values)
    assert refused.returncode == 1 and cause in refused.stderr
