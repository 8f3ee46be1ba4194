"""What Rust says of each command and its settings, in the terms of Python."""

import dataclasses
import json
import re
from typing import Any

from _redatum import native

# The files that are written, or that admit to a cluster. No array can stand in for them, nor for a folder.
PATH_NAMES = ("out", "map", "token_file", "tls_ca")


@dataclasses.dataclass(frozen=True)
class Setting:
    name: str
    help: str
    # One of switch, int, float, path and text. The package's own settings have the kind of their annotation.
    kind: str
    form: str = ""
    choices: list[str] = dataclasses.field(default_factory=list)
    default: str | None = None
    is_list: bool = False
    is_positional: bool = False
    is_required: bool = False

    @property
    def takes_only_paths(self) -> bool:
        return self.name in PATH_NAMES or self.form == "DIR" or (self.form == "STORE" and not self.is_positional)

    def default_value(self) -> Any:
        if self.kind == "switch":
            return False
        if self.default is None or self.name == "scheduler":
            return None
        values = [self._value_of(text) for text in (self.default.split(",") if self.is_list else [self.default])]
        return tuple(values) if self.is_list else values[0]

    def annotation(self) -> str:
        choices = f"Literal[{', '.join(json.dumps(self._value_of(choice)) for choice in self.choices)}]"
        if self.name == "scheduler":
            one = "str | Cluster"
        elif self.kind == "path":
            one = "StrPath" if self.takes_only_paths else "Source"
        elif self.kind == "text":
            one = choices if self.choices else "Text"
        else:
            one = "bool" if self.kind == "switch" else self.kind
        if self.is_list and one not in ("Text", "Source"):
            one = f"Sequence[{one}] | {'' if self.choices else f'{one} | '}str"
        return one if self.is_required or self.default_value() is not None else f"{one} | None"

    def _value_of(self, text: str) -> Any:
        if self.kind == "float":
            return float(text)
        return int(text) if text.isdigit() else text


@dataclasses.dataclass(frozen=True)
class Command:
    name: str
    about: str
    # One of dataset, kernel, kernels and report.
    gives: str
    is_job: bool
    settings: list[Setting]
    # Whether it takes kernels that are in memory.
    is_method: bool = False

    def docstring(self) -> str:
        lines = [_in_python(self.about) + ".", "", "Parameters", "----------"]
        for setting in self.settings:
            form = f" ({setting.form})" if re.search("[:,|=]", setting.form) else ""
            lines += [f"{setting.name} : {setting.annotation()}", f"    {_in_python(setting.help)}{form}".rstrip()]
        return "\n".join([*lines, "", "Returns", "-------", RETURNS[self.gives][0], f"    {RETURNS[self.gives][1]}"])


RETURNS = {
    "dataset": ("xr.Dataset", "In memory, or with `out` read lazily. Its attributes hold the run's report."),
    "kernel": ("Kernel", "In memory, or with `out` in that store."),
    "kernels": ("tuple[Kernel, ...]", "One for each store that it writes, in the order of their keywords."),
    "report": ("dict[str, Any]", "What the command prints as JSON."),
}
ON_CLUSTER = [
    Setting("scheduler", 'Run on this cluster, or at this "HOST:PORT". Workers must see every path as we do', "text"),
    Setting("token_file", "The file with the cluster's token [default: as redatum.Cluster has it]", "path"),
    Setting("tls_ca", "Use TLS, trusting the certificates in this PEM file", "path"),
    Setting("tls_name", "The name to expect in every certificate", "str"),
    Setting("plaintext", "Allow traffic off loopback without TLS", "switch"),
]
GENERAL = [
    Setting("threads", "Threads to use [default: every core]", "int"),
    Setting("progress", "Whether to show progress bars [default: on a terminal or in a notebook]", "bool"),
]


def commands() -> list[Command]:
    """Every command that gives an answer, with its inputs first."""
    found = []
    for described in json.loads(native.commands()):
        settings = sorted((Setting(**one) for one in described.pop("settings")), key=lambda one: not one.is_positional)
        if described["gives"] != "report":
            settings += ON_CLUSTER
        found.append(Command(**described, settings=settings + GENERAL))
    return found


def _in_python(text: str) -> str:
    """With each flag as its keyword."""
    return re.sub(r"--([a-z][a-z-]*)", lambda flag: f"`{flag[1].replace('-', '_')}`", text)
