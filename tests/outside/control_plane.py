"""Kubernetes' own API server, controller manager and scheduler, with etcd, all on loopback."""

import json
import random
import secrets
import ssl
import subprocess
import urllib.request

from conftest import until
from image import TOOLS
from services import free_port

CONTROLLERS = "deployment,replicaset,job,garbagecollector,serviceaccount,root-ca-cert-publisher,persistentvolume-binder"


class ControlPlane:
    def __init__(self, folder, stack):
        """Its processes end with the ExitStack."""
        self.folder, self.stack, self.token, self.port = folder, stack, secrets.token_hex(), free_port()
        # Pods and Services get addresses of their own here, so that each has its real port.
        self.network = f"127.{random.randrange(64, 255)}"
        self.url, self.kubeconfig = f"https://127.0.0.1:{self.port}", folder / "kubeconfig"
        self.write_credentials()
        etcd, peer = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
        self.start(
            "etcd",
            *(f"--listen-client-urls={etcd}", f"--advertise-client-urls={etcd}", f"--listen-peer-urls={peer}"),
            *(f"--initial-advertise-peer-urls={peer}", f"--initial-cluster=default={peer}"),
        )
        self.start(
            "kube-apiserver",
            *(
                f"--etcd-servers={etcd}",
                f"--secure-port={self.port}",
                f"--service-cluster-ip-range={self.network}.0.0/24",
            ),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none"),
            *("--tls-cert-file=server.pem", "--tls-private-key-file=server.key", "--token-auth-file=users.csv"),
            *("--service-account-key-file=server.pem", "--service-account-signing-key-file=server.key"),
            *(f"--service-account-issuer={self.url}", "--authorization-mode=RBAC"),
            # No controller here would lift the taint of a new node, or the finalizer of a claim.
            "--disable-admission-plugins=TaintNodesByCondition,StorageObjectInUseProtection",
        )
        until(self.is_ready)
        client = [f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--secure-port=0"]
        self.start("kube-controller-manager", *client, f"--controllers={CONTROLLERS}", "--root-ca-file=ca.pem")
        self.start("kube-scheduler", *client)

    def write_credentials(self):
        new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
        for name, words in (("ca", []), ("server", [*leaf, "-addext", "basicConstraints=critical,CA:FALSE"])):
            files = ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
            subprocess.run([*new, *files, *words], cwd=self.folder, check=True, capture_output=True)
        (self.folder / "users.csv").write_text(f"{self.token},tests,tests,system:masters\n")
        self.write_kubeconfig(self.kubeconfig, self.token)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.folder / "ca.pem")
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        self.opener = urllib.request.build_opener(*handlers)

    def write_kubeconfig(self, path, token, namespace="default"):
        cluster = {"server": self.url, "certificate-authority": str(self.folder / "ca.pem")}
        config = {
            "clusters": [{"name": "here", "cluster": cluster}],
            "users": [{"name": "here", "user": {"token": token}}],
            "contexts": [{"name": "here", "context": {"cluster": "here", "user": "here", "namespace": namespace}}],
            "current-context": "here",
        }
        path.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **config}))

    def start(self, program, *words):
        with open(self.folder / f"{program}.log", "w") as log:
            process = subprocess.Popen([TOOLS / program, *words], cwd=self.folder, env={}, stdout=log, stderr=log)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)

    def is_ready(self):
        try:
            return self.open("GET", "/readyz").read() == b"ok"
        except OSError:
            return False

    def open(self, method, path, body=None):
        kind = "application/strategic-merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": kind}
        data = None if body is None else json.dumps(body).encode()
        return self.opener.open(urllib.request.Request(self.url + path, data, headers, method=method))

    def call(self, method, path, body=None):
        with self.open(method, path, body) as answer:
            return json.load(answer)

    def run(self, program, *words, given=None):
        """Runs kubectl or helm."""
        env = {"KUBECONFIG": self.kubeconfig, "HOME": self.folder}
        return subprocess.run([TOOLS / program, *words], env=env, input=given, capture_output=True, text=True)

    def ok(self, program, *words, given=None):
        done = self.run(program, *words, given=given)
        assert done.returncode == 0, done.stderr
        return done.stdout
