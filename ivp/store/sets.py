"""Reading a published set. Its folder is all that is needed: no database and no Prefect."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ivp.arrays import Floats
from ivp.config import Config, load_config
from ivp.errors import InputError, StoreError
from ivp.model.sets import Correlations, ScenarioMarket, Scenarios, Surfaces
from ivp.store import MANIFEST
from ivp.store.hashing import file_hash
from ivp.store.integrity import manifest_changes
from ivp.store.manifest import read_manifest


class DamagedSet(StoreError):
    """A file of a set is missing, or is not what was published."""


class PublishedSet:
    def __init__(self, folder: Path) -> None:
        self.folder = Path(folder)
        self._metadata: dict[str, pq.FileMetaData] = {}
        with self._reading(MANIFEST) as path:
            self.manifest = read_manifest(path)
        self.run_id = self.manifest.run_id
        self.as_of = self.manifest.as_of
        self.grid = self.manifest.grid.as_grid()
        self.underlyings = list(self.manifest.underlyings)

    @cached_property
    def config(self) -> Config:
        return load_config(base=self.manifest.config)

    @cached_property
    def scenarios(self) -> Scenarios:
        table = self.table("scenarios")
        return Scenarios(
            table["kind"].to_numpy().astype(str), table["start_date"].to_numpy(), table["end_date"].to_numpy()
        )

    def market(self) -> ScenarioMarket:
        """The set as margin takes it. Each underlying is read when it is first asked for."""
        horizon = self.config.scenarios.horizon_days
        return ScenarioMarket(self.as_of, horizon, self.grid, self.scenarios, LoadedOnUse(self), self.correlations)

    def table(self, name: str) -> pa.Table:
        with self._reading(f"{name}.parquet") as path:
            return pq.ParquetFile(path).read()

    def surfaces(self, name: str) -> Surfaces:
        if name not in self.underlyings:
            raise InputError(f"run {self.run_id} has no underlying {name}; it has {', '.join(self.underlyings[:20])}")
        shape = len(self.scenarios.kind), len(self.grid.tenors), len(self.grid.pillars)
        nodes = self._arrays("surfaces", name, ["scenario", "years", "forward", "strike", "vol", "target_vol"], shape)
        market = self._arrays("markets", name, ["spot", "forward", "discount"], shape[:2])
        spread = self._arrays("liquidity", name, ["alpha", "psi"], shape[1:2])
        in_order = (np.arange(shape[0]) == nodes["scenario"].T).all() and (
            nodes["years"] == self.grid.years[:, None]
        ).all()
        if not in_order or not np.array_equal(
            nodes["forward"], np.broadcast_to(market["forward"][..., None], shape), True
        ):
            raise DamagedSet(f"{self.folder}: the rows of {name} are out of order, or its two files' forwards differ")
        facts = self.manifest.underlyings[name]
        return Surfaces(
            name,
            facts.currency,
            facts.american,
            self.grid,
            market["spot"][:, 0].copy(),
            market["forward"],
            market["discount"],
            nodes["strike"],
            nodes["vol"],
            nodes["target_vol"],
            np.column_stack([spread["alpha"], spread["psi"]]),
        )

    def correlations(self) -> Correlations | None:
        with self._reading("correlations.parquet") as path:
            labels = ["tenor", "pillar", "base", "first", "second"]
            rows = pq.ParquetFile(path, read_dictionary=labels).read().to_pandas()
            if not len(rows):
                return None
            names = sorted({*rows["first"].unique(), *rows["second"].unique()})
            pillars = [pillar for pillar in self.grid.pillars if pillar in set(rows["pillar"].unique())]
            places = {"tenor": self.grid.tenors, "pillar": pillars, "first": names, "second": names}
            tenor, pillar, first, second = (_positions(rows[column], order) for column, order in places.items())
            matrix = np.full((len(self.scenarios.kind), len(self.grid.tenors), len(pillars), *[len(names)] * 2), np.nan)
            quoted, scenario = np.eye(len(names), dtype=bool), rows["scenario"].to_numpy()
            for one, other in ((first, second), (second, first)):
                matrix[scenario, tenor, pillar, one, other], quoted[one, other] = rows["correlation"], rows["quoted"]
                matrix[scenario, tenor, pillar, one, one] = 1.0
            return Correlations(str(rows["base"].iloc[0]), tuple(names), tuple(pillars), matrix, quoted)

    def changed_files(self) -> list[str]:
        """A line for each file that is missing or is not as published, the manifest included."""
        return manifest_changes(self.folder) + [
            f"{name} {'has changed since it was published' if (self.folder / name).is_file() else 'is missing'}"
            for name, expected in self.manifest.files.items()
            if not (self.folder / name).is_file() or file_hash(self.folder / name) != expected
        ]

    def require_intact(self) -> None:
        if changes := self.changed_files():
            raise DamagedSet(f"{self.folder}: {'; '.join(changes)}. Restore it from a backup")

    def _arrays(self, table: str, name: str, columns: list[str], shape: tuple[int, ...]) -> dict[str, Floats]:
        with self._reading(f"{table}.parquet") as path:
            file = pq.ParquetFile(path, metadata=self._metadata.get(table))
            self._metadata[table], at = file.metadata, self.underlyings.index(name)
            label = file.schema_arrow.names.index("underlying")
            own = file.metadata.row_group(at).column(label).statistics if at < file.num_row_groups else None
            if own and own.min == own.max == name and file.num_row_groups == len(self.underlyings):
                rows = file.read_row_group(at, columns, use_threads=False)
            else:  # Another tool has rewritten the file.
                rows = file.read().filter(pc.field("underlying") == name)
            return {column: np.array(rows[column].to_numpy()).reshape(shape) for column in columns}

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        try:
            yield self.folder / name
        except FileNotFoundError:
            raise DamagedSet(f"{self.folder / name} is missing") from None
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise DamagedSet(f"{self.folder / name} is damaged: {error}") from None


class LoadedOnUse(Mapping[str, Surfaces]):
    """The underlyings of a set by name, each read when it is first asked for."""

    def __init__(self, published: PublishedSet) -> None:
        self._published = published
        self._loaded: dict[str, Surfaces | None] = dict.fromkeys(published.underlyings)

    def __getitem__(self, name: str) -> Surfaces:
        surfaces = self._loaded[name] = self._loaded[name] or self._published.surfaces(name)
        return surfaces

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)


def _positions(labels: pd.Series, order: Any) -> np.ndarray:
    return labels.cat.set_categories(list(order)).cat.codes.to_numpy()
