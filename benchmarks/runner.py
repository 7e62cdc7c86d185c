"""The command line of both suites."""

import argparse
import importlib
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict

from benchmarks.measure import DATA, Line


def main(package: str, names: Sequence[str], need_no_data: Sequence[str] = ()) -> None:
    """Run the `measure` of each chosen module, and print a Markdown table or JSON."""
    parser = argparse.ArgumentParser(prog=f"python -m {package}")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; by default all")
    parser.add_argument("--quick", action="store_true", help="smaller inputs, whose figures are not held to be final")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    lines: list[Line] = []
    for name in options.names or names:
        if name in need_no_data or DATA.is_dir():
            print(f"Measuring {name}", file=sys.stderr)
            lines += importlib.import_module(f"{package}.{name}").measure(options.quick)
        else:
            print(f"Skipping {name}: it needs the real market data in {DATA}", file=sys.stderr)
    if options.json:
        print(json.dumps([asdict(line) | {"met": line.met} for line in lines], indent=1, default=float))
        return
    print("| Work | Measured | Target | Detail |\n|---|---|---|---|")
    for line in lines:
        print(_row(line))


def _row(line: Line) -> str:
    value = f"{line.value:,.0f}" if abs(line.value) >= 1000 else f"{line.value:.3g}"
    target = "" if line.target is None else f"{'≥' if line.at_least else '≤'} {line.target:g}"
    if line.met is False:
        target += ", **missed**"
    return f"| {line.work} | {value} {line.unit} | {target} | {line.detail} |"
