"""A stand-in for kube-proxy and the cluster's DNS: a hosts file, and a forwarder on each Service's address."""

import socket
import threading
from contextlib import suppress


def in_background(work, *arguments):
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def pump(source, sink):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


class Proxy:
    def __init__(self, folder, ready_pods):
        self.folder, self.ready_pods, self.listeners = folder, ready_pods, {}
        (folder / "nsswitch.conf").write_text("hosts: files\n")

    def resolver(self, namespace):
        """The mounts by which a container finds Services, and asks no name server."""
        (self.folder / namespace).touch()
        return {"/etc/hosts": self.folder / namespace, "/etc/nsswitch.conf": self.folder / "nsswitch.conf"}

    def follow(self, event, service):
        metadata, spec = service["metadata"], service["spec"]
        if "selector" not in spec:
            return
        name = metadata["namespace"], metadata["name"]
        if event == "DELETED":
            listener = self.listeners.pop(name)
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
        elif name not in self.listeners:
            self.listeners[name] = socket.create_server((spec["clusterIP"], spec["ports"][0]["port"]))
            in_background(self.serve, self.listeners[name], service)
        ours = [(host, listener) for (namespace, host), listener in self.listeners.items() if namespace == name[0]]
        lines = [f"{listener.getsockname()[0]} {host} {host}.{name[0]}\n" for host, listener in ours]
        (self.folder / name[0]).write_text("".join(lines))

    def serve(self, listener, service):
        with suppress(OSError):
            while True:
                in_background(self.forward, listener.accept()[0], service)

    def forward(self, client, service):
        namespace, spec = service["metadata"]["namespace"], service["spec"]
        addresses = [
            (pod.address, port["containerPort"])
            for pod in self.ready_pods()
            if pod.namespace == namespace and spec["selector"].items() <= pod.labels.items()
            for port in pod.container.get("ports", [])
            if port["name"] == spec["ports"][0]["targetPort"]
        ]
        with client, suppress(OSError, IndexError), socket.create_connection(addresses[0]) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = in_background(pump, server, client)
            pump(client, server)
            back.join()
