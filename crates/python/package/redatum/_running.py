"""Running any command from the keywords of its function."""

import dataclasses
import json
import os
from typing import Any

import xarray as xr

from _redatum import native
from redatum._cluster import LOCAL, Cluster, Engine, cluster_of, engine_of
from redatum._datasets import as_attributes, dataset_of_outcome, store_of
from redatum._kernel import Kernel
from redatum._labelled import fields_of_greens
from redatum._open import open as open_store
from redatum._settings import ON_CLUSTER, Command
from redatum._values import Files
from redatum._watcher import Watcher


def run(command: Command, keywords: dict[str, Any]) -> Any:
    given = {name: value for name, value in keywords.items() if value is not None}
    watcher = Watcher(given.pop("threads", None), given.pop("progress", None))
    greens = given.get("greens")
    if isinstance(greens, xr.Dataset) and store_of(greens) is None and not given.get("double_focusing"):
        # As arrays, the fields reach the solver without passing through a store.
        fields = fields_of_greens(given.pop("greens"), given.pop("single_scattering", False))
        if clash := [name for name in fields if name in given and name != "fmax"]:
            raise ValueError(f"`greens` has its own `{clash[0]}`")
        given = {name: value for name, value in fields.items() if value is not None} | given

    with watcher, Files() as files:
        engine = LOCAL if command.gives == "report" else _engine(given)
        if isinstance(given.get("scheduler"), Cluster):
            given |= _flags_of(given["scheduler"], files)
        settings: list[tuple[str, str | native.Kernel]] = []
        for setting in command.settings:
            if setting.name not in given:
                continue
            value = given[setting.name]
            if command.is_method and (loaded := _loaded(value, engine, given)):
                settings.append((setting.name, loaded))
            else:
                settings += [(setting.name, text) for text in files.texts(setting, value)]
        if not command.is_job:
            return json.loads(native.run_tool(command.name, settings, watcher)) | {"warnings": watcher.warnings}
        outcome = engine.native.run(command.name, settings, watcher)

    report = json.loads(outcome["report"]) | {"warnings": watcher.warnings}
    out = given.get("out")
    if command.gives == "report":
        return report
    if command.gives in ("kernel", "kernels"):
        stores = [given[one.name] for one in command.settings if one.form == "STORE" and one.name in given]
        kernels = [open_store(os.fspath(store), scheduler=engine.cluster) for store in stores]
        kernels = kernels or [Kernel(outcome["kernel"].survey(), loaded=outcome["kernel"])]
        for kernel in kernels:
            kernel.report = report
        return kernels[0] if command.gives == "kernel" else tuple(kernels)
    dataset = dataset_of_outcome(outcome) if out is None else open_store(out)
    return dataset.assign_attrs(as_attributes(report))


def _engine(given: dict[str, Any]) -> Engine:
    """Takes the keywords of a cluster. With none, the work runs where its kernel belongs."""
    access = {setting.name: given.pop(setting.name) for setting in ON_CLUSTER if setting.name in given}
    scheduler = access.pop("scheduler", None)
    access = {name: value for name, value in access.items() if value is not False}
    if scheduler is not None:
        cluster = cluster_of(scheduler)
        return engine_of(dataclasses.replace(cluster, **access) if access else cluster)
    if access:
        raise ValueError(f"`{next(iter(access))}` needs `scheduler`")
    engines = [value._engine for value in given.values() if isinstance(value, Kernel)]
    return next((engine for engine in engines if engine is not LOCAL), LOCAL)


def _loaded(value: Any, engine: Engine, given: dict[str, Any]) -> native.Kernel | None:
    """The kernel that this engine holds for a value, unless the job must read its store."""
    if not isinstance(value, Kernel) or value._engine is not engine or ("fmax" in given and value.path):
        return None
    return value._loaded


def _flags_of(cluster: Cluster, files: Files) -> dict[str, Any]:
    """For the commands that call a scheduler by themselves."""
    flags: dict[str, Any] = {setting.name: getattr(cluster, setting.name, cluster.address) for setting in ON_CLUSTER}
    if cluster.token is not None:
        flags["token_file"] = files.secret(cluster.token)
    return {name: value for name, value in flags.items() if value is not None}
