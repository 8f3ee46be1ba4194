"""A release of the chart in a namespace of its own, whose volume holds a survey."""

import json

from conftest import Survey, until
from image import TOP, Container, data_folder

CHART = TOP / "helm/redatum"
SPOT = "kubernetes.azure.com/scalesetpriority"


class Release:
    def __init__(self, kubelet, namespace):
        self.kubelet, self.api, self.namespace = kubelet, kubelet.api, namespace
        self.survey = Survey(data_folder())
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.api.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace, "labels": labels}})
        size, shared = {"storage": "1Gi"}, {"accessModes": ["ReadWriteMany"]}
        volume = shared | {"capacity": size, "hostPath": {"path": str(self.survey.folder)}}
        self.api.call("POST", "/api/v1/persistentvolumes", {"metadata": {"name": namespace}, "spec": volume})
        claim = {
            "metadata": {"name": "data"},
            "spec": shared | {"resources": {"requests": size}, "volumeName": namespace},
        }
        self.api.call("POST", f"/api/v1/namespaces/{namespace}/persistentvolumeclaims", claim)

    def helm(self, verb, name="survey", **values):
        values = {"image": "redatum", "storage": {"claim": "data"}, **values}
        words = [verb, name, CHART, "--namespace", self.namespace, "--values", CHART / "values-aks-spot.yaml"]
        return self.api.run("helm", *words, "--values=-", given=json.dumps(values))

    def deploy(self, verb, **values):
        done = self.helm(verb, **values)
        assert done.returncode == 0, done.stderr

    def kubectl(self, *words, given=None):
        return self.api.ok("kubectl", "--namespace", self.namespace, *words, given=given)

    def objects(self, kinds, *words):
        return json.loads(self.kubectl("get", kinds, "--output=json", *words))["items"]

    def apply(self, name, spec):
        inversion = {"apiVersion": "redatum.dev/v1", "kind": "Inversion", "metadata": {"name": name}, "spec": spec}
        self.kubectl("apply", "--filename=-", given=json.dumps(inversion))

    def status(self, name="survey"):
        """Empty until it is about the current spec."""
        inversion = self.api.call("GET", f"/apis/redatum.dev/v1/namespaces/{self.namespace}/inversions/{name}")
        status = inversion.get("status", {})
        return status if status.get("observedGeneration") == inversion["metadata"]["generation"] else {}

    def outcome(self, name="survey"):
        until(lambda: self.status(name).get("phase") in ("Succeeded", "Failed"))
        return self.status(name)

    def pods(self, role):
        """All that were ever started."""
        return [pod for pod in list(self.kubelet.pods.values()) if (pod.namespace, pod.role) == (self.namespace, role)]

    def ready(self, role):
        return [pod for pod in self.pods(role) if pod in self.kubelet.ready_pods()]

    def client(self, *words):
        """Runs a command on the standing cluster, with what the docs say that a client needs."""
        secret, folder = self.ready("scheduler")[0].secret("redatum"), data_folder()
        (folder / "ca.crt").write_text(secret["ca.crt"])
        env = {"REDATUM_TOKEN": secret["token"], "REDATUM_TLS_CA": "/secret/ca.crt", "REDATUM_TLS_NAME": "redatum"}
        mounts = {"/data": self.survey.folder, "/secret": folder} | self.kubelet.proxy.resolver(self.namespace)
        words = [*words, "--json", "--scheduler", f"redatum.{self.namespace}:7461"]
        code = Container(words, env=env, mounts=mounts, log=folder / "log").process.wait(60)
        assert code == 0, (folder / "log").read_text()
        return json.loads((folder / "log").read_text().splitlines()[-1])

    def remove(self):
        self.kubectl("delete", "inversions", "--all")
        self.api.ok("helm", "uninstall", "survey", "--namespace", self.namespace, "--ignore-not-found")
