"""Making the JiTC*DE tool chain safe to call from anywhere."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import setuptools
from jitcxde_common import _jitcxde

_lock = threading.RLock()


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


class CompilerError(RuntimeError):
    """The C compiler is missing, or it failed."""


class _Unconfigured(setuptools.Distribution):
    def parse_config_files(self, *args: Any, **kwargs: Any) -> None:
        """Ignore the pyproject.toml or setup.cfg of whatever directory the user works in."""


@contextmanager
def compiling() -> Iterator[None]:
    """Let one thread at a time compile, and turn setuptools' SystemExit into an exception."""
    with _lock:
        original = _jitcxde.setup
        _jitcxde.setup = partial(original, distclass=_Unconfigured)
        try:
            yield
        except SystemExit as error:
            if "interrupted" in str(error):
                raise KeyboardInterrupt from None
            raise CompilerError(str(error).removeprefix("error: ")) from None
        finally:
            _jitcxde.setup = original


def compiler_flags(*extra: str) -> list[str] | None:
    """Return flags that keep NaN detectable, unlike the tool chain's own -ffast-math."""
    if sys.platform == "win32":
        return None
    return ["-std=c11", "-O2", "-g0", "-w", "-fno-math-errno", "-ffp-contract=fast", *extra]
