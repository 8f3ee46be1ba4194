"""`MDC`, `MDD` and `Marchenko`, with the arguments, conventions and results of PyLops 2.9.

Change `from pylops.waveeqprocessing import ...` to `from redatum.pylops import ...`.

Arithmetic is in single precision, whatever the type of the arrays. `fftengine`, `saveGt`, `saveRt` and `usematmul`
choose among ways to the same result in PyLops; they are checked, and there is one way here. Any argument that cannot be
honoured raises an error.
"""

from redatum.pylops._marchenko import Marchenko
from redatum.pylops._mdc import MDC
from redatum.pylops._mdd import MDD

__all__ = ["MDC", "MDD", "Marchenko"]
