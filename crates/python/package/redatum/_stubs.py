"""Prints `_commands.pyi`: python -m redatum._stubs"""

import json
import textwrap

from redatum._settings import RETURNS, Command, Setting, commands

WIDTH = 120
HEAD = """\
# Made from the commands' settings by `python -m redatum._stubs`.

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from redatum._cluster import Cluster, StrPath
from redatum._kernel import Kernel
from redatum._values import Source, Text
"""


def _parameter(setting: Setting) -> str:
    value = setting.default_value()
    if isinstance(value, tuple):
        default = f"({', '.join(map(json.dumps, value))}{',' * (len(value) == 1)})"
    else:
        default = json.dumps(value) if isinstance(value, str) else repr(value)
    return f"    {setting.name}: {setting.annotation()}{'' if setting.is_required else f' = {default}'},"


def _function(command: Command) -> str:
    lines = [_parameter(setting) for setting in command.settings]
    lines.insert(sum(setting.is_positional for setting in command.settings), "    *,")
    docstring = []
    for line in f'"""{command.docstring()}\n"""'.splitlines():
        indent = " " * (4 + len(line) - len(line.lstrip()))
        docstring.append(textwrap.fill(line.strip(), WIDTH, initial_indent=indent, subsequent_indent=indent))
    return "\n".join([f"def {command.name}(", *lines, f") -> {RETURNS[command.gives][0]}:", *docstring, ""])


def stubs() -> str:
    every = commands()
    names = "".join(f'    "{name}",\n' for name in sorted(command.name for command in every))
    return "\n".join([HEAD, f"__all__ = [\n{names}]\n", *map(_function, every)])


if __name__ == "__main__":
    print(stubs(), end="")
