"""Compilation of numerical kernels: no fast-math, no GIL, cached outside the installed package."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import config
from numba.core.dispatcher import Dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. Kernels call kernels of other modules by `from ... import name`."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if isinstance(compiled, Dispatcher):
        settings: Any = config  # Numba makes its settings at run time.
        users_choice = settings.CACHE_DIR
        root = users_choice or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ivp")
        settings.CACHE_DIR = str(Path(root, _stamp(function.__module__)))
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # No folder is writable, so every process compiles for itself.
        finally:
            settings.CACHE_DIR = users_choice
    return compiled


@cache
def _stamp(name: str) -> str:
    """Hash a module and the kernel modules it uses: Numba alone keeps stale code when only a callee's file changes."""
    module = sys.modules[name]
    used = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)} - {name}
    source = Path(str(module.__file__)).read_bytes()
    return hashlib.sha256(source + "".join(map(_stamp, sorted(used))).encode()).hexdigest()[:16]
