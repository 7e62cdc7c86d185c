"""Option quotes in, arbitrage-free initial margin scenarios out.

The names in `__all__` are the public API, which docs/python-api.md describes. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ivp.errors import Finding, InputError, IvpError

if TYPE_CHECKING:
    from ivp.api import ScenarioSet, open_set
    from ivp.arbitrage.correlation import nearest_correlation
    from ivp.margin.engine import MarginResult

__all__ = ["Finding", "InputError", "IvpError", "MarginResult", "ScenarioSet", "nearest_correlation", "open_set"]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "MarginResult": "ivp.margin.engine",
    "ScenarioSet": "ivp.api",
    "nearest_correlation": "ivp.arbitrage.correlation",
    "open_set": "ivp.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ivp' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
