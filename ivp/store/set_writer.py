"""Writing a set's Parquet files. Each underlying is a row group of its own, so that it can be read alone."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ivp.model.sets import Correlations, Grid, Scenarios, Surfaces

# Vols and strikes never repeat, so looking for repeats in them would only cost time.
_REPEATING = ["scenario", "underlying", "tenor", "years", "pillar", "base", "first", "second", "kind", "name"]
_COMPRESSED = ["forward", "spot", *_REPEATING]


class SetWriter(ExitStack):
    def __init__(self, folder: Path, grid: Grid, scenarios: Scenarios, shock_names: list[str]) -> None:
        super().__init__()
        self._folder, self._grid = folder, grid
        self._writers: dict[str, pq.ParquetWriter] = {}
        count = len(scenarios.kind)
        self._write("scenarios", {
            "scenario": np.arange(count, dtype=np.int32), "kind": scenarios.kind, "start_date": scenarios.start,
            "end_date": scenarios.end, "name": [""] * (count - len(shock_names)) + shock_names,
        })  # fmt: skip
        self._nodes, self._tenors = self._labels(count, len(grid.pillars)), self._labels(count, 1)

    def add(self, one: Surfaces) -> None:
        def labels(shared: dict[str, Any]) -> dict[str, Any]:
            name = _text(np.zeros(len(shared["scenario"]), np.int32), [one.name])
            return {"scenario": shared["scenario"], "underlying": name} | shared

        pillars, tenors = len(self._grid.pillars), len(self._grid.tenors)
        self._write("surfaces", labels(self._nodes) | {
            "forward": one.forward.repeat(pillars), "strike": one.strike.ravel(), "vol": one.vol.ravel(),
            "target_vol": one.target_vol.ravel(),
        })  # fmt: skip
        self._write("markets", labels(self._tenors) | {
            "spot": one.spot.repeat(tenors), "forward": one.forward.ravel(), "discount": one.discount.ravel(),
        })  # fmt: skip
        self._write("liquidity", {
            "underlying": [one.name] * tenors, "tenor": list(self._grid.tenors), "alpha": one.spread[:, 0],
            "psi": one.spread[:, 1],
        })  # fmt: skip

    def __exit__(self, *error: Any) -> bool | None:
        if "correlations" not in self._writers:
            self.add_correlations(None)
        return super().__exit__(*error)

    def add_correlations(self, found: Correlations | None) -> None:
        found = found or Correlations("", ("",), ("",), np.empty((0, 0, 0, 1, 1)), np.zeros((1, 1), bool))
        first, second = np.triu_indices(len(found.currencies), 1)
        values = found.matrix[..., first, second]
        scenario, tenor, pillar, entry = np.nonzero(~np.isnan(values))
        self._write("correlations", {
            "scenario": scenario.astype(np.int32),
            "tenor": _text(tenor, self._grid.tenors),
            "pillar": _text(pillar, found.pillars),
            "base": _text(np.zeros_like(tenor), [found.base]),
            "first": _text(first[entry], found.currencies),
            "second": _text(second[entry], found.currencies),
            "correlation": values[~np.isnan(values)],
            "quoted": found.quoted[first, second][entry],
        })  # fmt: skip

    def _labels(self, scenarios: int, pillars: int) -> dict[str, Any]:
        scenario, tenor, pillar = np.indices((scenarios, len(self._grid.tenors), pillars), np.int32).reshape(3, -1)
        labels = {"scenario": scenario, "tenor": _text(tenor, self._grid.tenors), "years": self._grid.years[tenor]}
        return labels | ({"pillar": _text(pillar, self._grid.pillars)} if pillars > 1 else {})

    def _write(self, name: str, columns: dict[str, Any]) -> None:
        table = pa.table(columns)
        if name not in self._writers:
            writer = pq.ParquetWriter(
                self._folder / f"{name}.parquet",
                table.schema,
                use_dictionary=_REPEATING,
                compression={column: "snappy" if column in _COMPRESSED else "none" for column in columns},
                write_statistics=["underlying"],
                store_schema=False,
            )
            self._writers[name] = self.enter_context(writer)
        self._writers[name].write_table(table, row_group_size=max(len(table), 1))


def _text(codes: np.ndarray, labels: Any) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), pa.array(list(labels), pa.string()))
