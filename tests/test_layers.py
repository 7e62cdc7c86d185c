"""Imports run one way: cli -> flows -> tasks -> store, readers, report -> maths."""

import ast
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT

MATHS = ("arbitrage", "challengers", "intraday", "margin", "market", "pricing", "scenarios", "simulation", "surface")
LEVELS = {"cli": 4, "flows": 3, "tasks": 2, "api": 2, "store": 1, "readers": 1, "report": 1, "sql": 1}
SOURCES = {
    ".".join(("ivp", *path.relative_to(ROOT).with_suffix("").parts)).replace("ivp.ivp.", "ivp."): path
    for folder in ("ivp", "flows", "tasks", "sql")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def level(module):
    package, _, rest = module.partition(".")
    return LEVELS.get(rest.partition(".")[0], 0) if package == "ivp" else {"prefect": 2, "duckdb": 1}.get(package, 0)


def test_no_module_imports_from_a_layer_above_it():
    upward = [
        (module, imported)
        for module, path in SOURCES.items()
        for imported in imports(path)
        if level(imported) > level(module) and module not in ("ivp.__init__", "ivp.__main__")
    ]
    assert {module.split(".")[1] for module in SOURCES} >= {*MATHS, *LEVELS}
    assert upward == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {module.rpartition(".")[0] for module in SOURCES}


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("import ivp.cli", ("numpy", "pandas", "pydantic", "prefect", "duckdb")),
        ("import ivp.flows.daily", ("ivp.challengers", "ivp.intraday", "matplotlib")),
        ("import ivp.api, ivp.commands.files, ivp.commands.one_surface", ("prefect", "duckdb", "cvxpy")),
    ],
)
def test_an_entry_point_loads_only_what_it_needs(statement, absent):
    code = f"import sys; {statement}; print([name for name in {absent!r} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
