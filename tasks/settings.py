"""The store and the settings that a flow or a command was pointed at."""

from pathlib import Path

from ivp.config import Config, load_config
from ivp.store import store_folder
from ivp.store.database import Store


def open_store(
    store: str | Path | None, config_file: str | Path | None, settings: list[str] | None
) -> tuple[Store, Config]:
    config = load_config(config_file, settings or ())
    return Store(store_folder(store), config.run.lock_seconds), config
