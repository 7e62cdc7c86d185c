"""The floor of a daily run: a Prefect flow that computes nothing, and writes files of the same size and layout."""

import sys
from dataclasses import replace
from pathlib import Path

from ivp.cli.flows import quiet_prefect
from ivp.store.set_writer import SetWriter
from ivp.store.sets import PublishedSet


def write_again(source: str, target: str) -> None:
    """One underlying's numbers stand for all, so that next to no time goes into reading."""
    published = PublishedSet(Path(source))
    sample = published.surfaces(published.underlyings[0])
    Path(target).mkdir()
    with SetWriter(Path(target), published.scenarios) as writer:
        writer.add_correlations(published.correlations())
        for name in published.underlyings:
            writer.add(replace(sample, name=name))


if __name__ == "__main__":
    with quiet_prefect():
        from prefect import flow

        flow(write_again)(*sys.argv[1:])
