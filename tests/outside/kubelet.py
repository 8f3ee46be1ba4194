"""A stand-in for the kubelets of all nodes. It runs each pod's own arguments, variables and volumes in our image.

Pods share this machine's loopback, so 0.0.0.0 in an argument becomes the pod's address. No limit is enforced.
"""

import base64
import json
import re
import signal
import socket
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from urllib.error import HTTPError

from image import Container, data_folder
from kube_proxy import Proxy, in_background

UNITS = {"": 1, "M": 10**6, "G": 10**9, "Mi": 2**20, "Gi": 2**30}


def expand(text, env):
    return re.sub(r"\$\$|\$\((\w+)\)", lambda found: env.get(found[1], found[0]) if found[1] else "$", text)


def now():
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


class Pod:
    def __init__(self, kubelet, pod, address):
        self.kubelet, self.api, self.address, self.spec = kubelet, kubelet.api, address, pod["spec"]
        self.name, self.namespace, self.labels = (pod["metadata"][key] for key in ("name", "namespace", "labels"))
        self.path, self.role = f"{self.of('pods')}/{self.name}", self.labels["app.kubernetes.io/component"]
        (self.container,) = self.spec["containers"]
        self.folder, self.log = data_folder(), self.api.folder / f"{self.namespace}.{self.name}.log"
        self.running, self.is_ready, self.has_vanished, self.restarts = None, False, False, 0
        self.deadline, self.stopping = None, threading.Event()
        self.thread = in_background(self.live)

    def of(self, kind):
        return f"/api/v1/namespaces/{self.namespace}/{kind}"

    def secret(self, name):
        data = self.api.call("GET", f"{self.of('secrets')}/{name}")["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def variable(self, entry):
        match entry.get("valueFrom"):
            case None:
                return entry["value"]
            case {"secretKeyRef": {"name": name, "key": key}}:
                return self.secret(name)[key]
            case {"fieldRef": {"fieldPath": "status.podIP"}}:
                return self.address
            case {"resourceFieldRef": {"resource": resource}}:
                bound, name = resource.split(".")
                number, unit = re.fullmatch(r"(\d+)(\D*)", self.container["resources"][bound][name]).groups()
                return str(int(number) * UNITS[unit])
        raise NotImplementedError(entry)

    def environment(self):
        env = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": str(self.api.port)}
        for source in self.container.get("envFrom", []):
            env |= self.secret(source["secretRef"]["name"])
        return env | {entry["name"]: self.variable(entry) for entry in self.container["env"]}

    def volume(self, volume):
        match volume:
            case {"persistentVolumeClaim": {"claimName": name}}:
                name = self.api.call("GET", f"{self.of('persistentvolumeclaims')}/{name}")["spec"]["volumeName"]
                return self.api.call("GET", f"/api/v1/persistentvolumes/{name}")["spec"]["hostPath"]["path"]
            case {"emptyDir": _}:
                files = {}
            case {"secret": {"secretName": name, "items": items}}:
                secret = self.secret(name)
                files = {item["path"]: secret[item["key"]] for item in items}
            case {"configMap": {"name": name}}:
                files = self.api.call("GET", f"{self.of('configmaps')}/{name}")["data"]
            case {"projected": _}:
                request = f"{self.of('serviceaccounts')}/{self.spec['serviceAccountName']}/token"
                files = {"token": self.api.call("POST", request, {"spec": {}})["status"]["token"]}
                files |= {"namespace": self.namespace, "ca.crt": (self.api.folder / "ca.pem").read_text()}
            case _:
                raise NotImplementedError(volume)
        folder = data_folder()
        for name, text in files.items():
            (folder / name).write_text(text)
        return folder

    def start(self):
        volumes = {volume["name"]: self.volume(volume) for volume in self.spec["volumes"]}
        mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in self.container["volumeMounts"]}
        (self.folder / "last-words").write_text("")
        (self.folder / "last-words").chmod(0o666)
        mounts[self.container["terminationMessagePath"]] = self.folder / "last-words"
        mounts |= self.kubelet.proxy.resolver(self.namespace)
        env, user = self.environment(), "{runAsUser}:{runAsGroup}".format(**self.spec["securityContext"])
        args = [expand(word, env).replace("=0.0.0.0:", f"={self.address}:") for word in self.container["args"]]
        return Container(args, env=env, mounts=mounts, log=self.log, user=user)

    def passes_probe(self):
        if "readinessProbe" not in self.container:
            return True
        with socket.socket() as probe:
            return probe.connect_ex((self.address, self.container["readinessProbe"]["tcpSocket"]["port"])) == 0

    def report(self, phase, state, **more):
        container = {key: self.container[key] for key in ("name", "image")} | {"imageID": "", "state": state}
        container |= {"ready": self.is_ready, "restartCount": self.restarts, **more}
        status = {"phase": phase, "podIP": self.address, "containerStatuses": [container]}
        status["conditions"] = [{"type": "Ready", "status": str(self.is_ready), "lastTransitionTime": now()}]
        if not self.has_vanished:
            self.api.call("PATCH", f"{self.path}/status", {"status": status})

    def run_once(self):
        self.running, is_told = self.start(), False
        self.report("Running", {"running": {}})
        while self.running.process.poll() is None:
            if self.stopping.is_set() and time.monotonic() > self.deadline:
                self.running.signal(signal.SIGKILL)
            elif self.stopping.is_set() and not is_told:
                self.running.signal(signal.SIGTERM)
                is_told = True
            elif not self.is_ready and self.passes_probe():
                self.is_ready = True
                self.report("Running", {"running": {}})
            time.sleep(0.05)
        self.is_ready, code = False, self.running.process.returncode
        words = (self.folder / "last-words").read_text() or (self.log.read_text()[-2048:] if code else "")
        return {"terminated": {"exitCode": code, "message": words, "finishedAt": now()}}

    def live(self):
        try:
            end = self.run_once()
            while self.spec["restartPolicy"] == "Always" and not self.stopping.is_set():
                self.report("Running", {"waiting": {"reason": "CrashLoopBackOff"}}, lastState=end)
                if not self.stopping.wait(10):
                    self.restarts += 1
                    end = self.run_once()
            self.report("Failed" if end["terminated"]["exitCode"] else "Succeeded", end)
            self.stopping.wait()
            if not self.has_vanished:
                self.api.call("DELETE", f"{self.path}?gracePeriodSeconds=0")
        except HTTPError as refusal:
            # The pod, or its whole release, was deleted meanwhile.
            if refusal.code != 404:
                raise
        finally:
            self.is_ready = False
            if self.running:
                self.running.end()

    def stop(self, grace):
        self.deadline = min(time.monotonic() + grace, self.deadline or float("inf"))
        self.stopping.set()

    def vanish(self):
        """Dies unannounced and unreported, as with its node."""
        self.has_vanished = True
        self.stop(0)
        self.thread.join()


class Kubelet:
    def __init__(self, api, stack):
        self.api, self.pods, self.is_closed = api, {}, False
        self.proxy = Proxy(data_folder(), self.ready_pods)
        stack.callback(self.close)
        in_background(self.watch, "pods", self.follow)
        in_background(self.watch, "services", self.proxy.follow)

    def add_node(self, name, labels, taints):
        room = {"cpu": "64", "memory": "256Gi", "pods": "100"}
        node = {"metadata": {"name": name, "labels": labels}, "spec": {"taints": taints}}
        self.api.call("POST", "/api/v1/nodes", node | {"status": {"capacity": room, "allocatable": room}})

    def ready_pods(self):
        return [pod for pod in list(self.pods.values()) if pod.is_ready and not pod.stopping.is_set()]

    def watch(self, kind, follow):
        # Without a version the server waits for its cache to catch up with etcd, which an old etcd cannot confirm.
        stream = self.api.open("GET", f"/api/v1/{kind}?watch=1&resourceVersion=0")
        with stream, suppress(ConnectionError, HTTPException):
            for event in map(json.loads, stream):
                assert event["type"] != "ERROR", event
                if not self.is_closed:
                    follow(event["type"], event["object"])

    def follow(self, event, pod):
        uid, number = pod["metadata"]["uid"], len(self.pods)
        if uid not in self.pods and "nodeName" in pod["spec"]:
            self.pods[uid] = Pod(self, pod, f"{self.api.network}.{1 + number // 250}.{1 + number % 250}")
        if uid in self.pods and (event == "DELETED" or "deletionTimestamp" in pod["metadata"]):
            self.pods[uid].stop(pod["metadata"].get("deletionGracePeriodSeconds", 0))

    def close(self):
        self.is_closed = True
        for pod in list(self.pods.values()):
            pod.vanish()
