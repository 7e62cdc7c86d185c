"""What a run's numbers depend on, besides its inputs and settings."""

import platform
from functools import cache
from importlib.metadata import version

# Raise this whenever any published number changes for the same inputs and settings.
METHOD_VERSION = 1
# Of the published sets and the audit bundles. The database's own version is its count of migrations.
SET_FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "holidays", "daqp", "clarabel", "cvxpy")


def release() -> str:
    return version("ivp-scenarios")


@cache
def environment() -> dict[str, str]:
    """The libraries and the platform, either of which can change the last bits of a result."""
    from numpy.lib.introspect import opt_func_info

    vectors = next(iter(opt_func_info("^exp$", "float64").get("exp", {}).values()), {}).get("current", "")
    machine = " ".join([platform.system(), platform.machine(), *platform.libc_ver(), vectors])
    return {name: version(name) for name in _LIBRARIES} | {"platform": machine}
