"""The parameters that every flow takes."""

from typing import TypedDict


class FlowOptions(TypedDict):
    """Plain values, since Prefect stores them as JSON. `settings` are `section.key=value` overrides."""

    store: str
    config_file: str | None
    settings: list[str] | None
