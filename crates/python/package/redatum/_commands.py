"""One function for each command, made from its settings. `_stubs` writes their types."""

import inspect
from collections.abc import Callable
from typing import Any

from redatum._running import run
from redatum._settings import RETURNS, Command, Setting, commands


def _parameter(setting: Setting) -> inspect.Parameter:
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD if setting.is_positional else inspect.Parameter.KEYWORD_ONLY
    default = inspect.Parameter.empty if setting.is_required else setting.default_value()
    return inspect.Parameter(setting.name, kind, default=default)


def _function(command: Command) -> Callable[..., Any]:
    parameters = [_parameter(setting) for setting in command.settings]
    signature = inspect.Signature(parameters, return_annotation=RETURNS[command.gives][0])

    def function(*inputs: Any, **keywords: Any) -> Any:
        try:
            given = signature.bind(*inputs, **keywords).arguments
        except TypeError as cause:
            raise TypeError(f"{command.name}(): {cause}") from None
        return run(command, given)

    function.__name__ = function.__qualname__ = command.name
    function.__module__ = "redatum"
    function.__doc__ = command.docstring()
    function.__signature__ = signature  # type: ignore[attr-defined]
    return function


_functions = {command.name: _function(command) for command in commands()}
globals().update(_functions)
__all__ = sorted(_functions)
