"""Compiling the kernel, once for each form of equation in a process."""

import hashlib
import os
from typing import Any

from jitcxde_common import jitcxde

from .._toolchain import CompilerError, compiler_flags, compiling
from .program import Program

_modules: dict[str, Any] = {}


class _Kernel(jitcxde):
    def build(self, name: str, program: Program, *flags: str) -> Any:
        self._process_modulename(name)
        try:
            self._render_template(**program.variables)
            with compiling():
                self._compile_and_load(False, compiler_flags(*flags))
        finally:
            # After a failure, a traceback would keep the build folder alive.
            self.__del__()
        return self.jitced


def load_kernel(program: Program) -> Any:
    """Return the compiled module, or raise `CompilerError`."""
    identity = f"{program.digest} {os.environ.get('CC')} {os.environ.get('CFLAGS')}"
    name = "jitcgal_" + hashlib.sha256(identity.encode()).hexdigest()[:24]
    if name not in _modules:
        with compiling():
            if name not in _modules:
                _modules[name] = _compile(name, program)
    return _modules[name]


def _compile(name: str, program: Program) -> Any:
    if "-march=" not in os.environ.get("CFLAGS", ""):
        try:
            return _Kernel(verbose=False).build(name, program, "-march=native")
        except CompilerError:
            pass  # Some compilers do not know this flag.
    return _Kernel(verbose=False).build(name, program)
