"""Taking an inversion's pods away, while watching what its stores have committed."""

from conftest import until

ROLES = ["worker", "scheduler", "master", "controller"]


def drain(pod):
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}}
    pod.api.call("POST", f"{pod.path}/eviction", eviction)


def delete(pod):
    pod.api.call("DELETE", pod.path)


def lose_node(pod):
    """No notice. The rest is what Kubernetes' collector does with the pods of a node that is gone."""
    pod.vanish()
    disrupted = {"type": "DisruptionTarget", "status": "True", "reason": "DeletionByPodGC"}
    pod.api.call("PATCH", f"{pod.path}/status", {"status": {"phase": "Failed", "conditions": [disrupted]}})
    pod.api.call("DELETE", f"{pod.path}?gracePeriodSeconds=0")


WAYS = [drain, lose_node, delete]


class Commits:
    """Each unit's marker and data as they were first seen after its commit. Writing them again would show."""

    def __init__(self, store, array):
        self.store, self.array, self.first = store, array, {}

    def stamp(self, unit):
        files = [self.store / "done/c" / unit, self.store / self.array / "c" / unit / "0/0"]
        return [(status.st_ino, status.st_mtime_ns) for status in (file.stat() for file in files)]

    def count(self):
        units = {marker.name for marker in self.store.glob("done/c/*") if marker.name.isdigit()}
        self.first |= {unit: self.stamp(unit) for unit in units - self.first.keys()}
        return len(self.first)

    def wait_for(self, units):
        """Fails only if the commits stop coming."""
        while (before := self.count()) < units:
            until(lambda: self.count() > before)  # noqa: B023

    def redone(self):
        return [unit for unit, stamp in self.first.items() if self.stamp(unit) != stamp]

    def seconds(self):
        times = [written for (_, written), _ in self.first.values()]
        return (max(times) - min(times)) / 1e9
