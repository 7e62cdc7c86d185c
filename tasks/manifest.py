"""A set's manifest, and the short summary of it that ends a run."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ivp.runtime.stages import flow_run_id, stage
from ivp.scenarios.overlay import Overlay
from ivp.scenarios.plan import Plan
from ivp.store import MANIFEST
from ivp.store.hashing import file_hash
from ivp.store.quotes import utc_now
from ivp.tasks.generate import Written
from ivp.tasks.known_market import KnownMarket
from ivp.tasks.review import Review
from ivp.versions import METHOD_VERSION, SET_FORMAT, environment, release

_STRICT = "no static arbitrage in strike or tenor; ATM vols consistent across currencies"
_TRADABLE = (
    "WEAKER: no arbitrage in strike or tenor that can be traded at the bid and ask of liquidity.parquet, though mid "
    "vols may hold one; ATM vols consistent across currencies"
)


@stage
def write_manifest(
    market: KnownMarket, review: Review, plan: Plan, overlay: Overlay, written: Written, folder: Path
) -> None:
    kinds = Counter(plan.scenarios(len(overlay.names)).kind.tolist())
    underlyings = {name: facts | review.facts[name] for name, facts in written.underlyings.items()}
    notes = [f"{name}: {count} bumped values were held to a bound" for name, count in sorted(written.bounded.items())]
    if written.wings_left_out:
        notes.append(f"{written.wings_left_out} wing correlation matrices could not be repaired, and are not published")
    weaker = market.config.repair.objective == "bid-ask"
    manifest = {
        "format_version": SET_FORMAT,
        "run_id": market.run_id(overlay),
        "as_of": str(market.as_of),
        "known_at": market.known_at.isoformat() + "Z",
        "last_load": market.last_load,
        "published_at": utc_now().isoformat() + "Z",
        "flow_run_id": flow_run_id(),
        "release": release(),
        "method_version": METHOD_VERSION,
        "libraries": environment(),
        "promise": _TRADABLE if weaker else _STRICT,
        "statistics": {
            "scenarios": kinds.total(),
            "kinds": dict(kinds),
            "surfaces": kinds.total() * len(underlyings),
            "surfaces_with_arbitrage": sum(facts["with_arbitrage"] for facts in underlyings.values()),
            "surfaces_repaired": sum(facts["repaired"] for facts in underlyings.values()),
            "matrices": written.matrices,
            "matrices_repaired": written.matrices_repaired,
            "largest_move": max(facts["largest_move"] for facts in underlyings.values()),
        },
        "warnings": ["Only tradable arbitrage was removed"] * weaker + review.warnings + list(plan.notes),
        "notes": review.notes + notes,
        "fills": review.fills,
        "grid": {"tenors": plan.grid.tenors, "years": plan.grid.years.tolist(), "pillars": plan.grid.pillars},
        "underlyings": underlyings,
        "overlay": asdict(overlay),
        "config": market.config.model_dump(mode="json"),
        "inputs": market.loads[["file", "sha256", "rows_read", "accepted", "set_aside"]].to_dict("records"),
        "files": {path.name: file_hash(path) for path in sorted(folder.glob("*.parquet"))},
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1, allow_nan=False), "utf-8")


def summary(manifest: dict[str, Any]) -> dict[str, str]:
    """The lines of the closing table."""
    statistics, names = manifest["statistics"], list(manifest["underlyings"])

    def tally(what: str, *unremarkable: str) -> Counter[str]:
        counts: Counter[str] = sum((Counter(facts[what]) for facts in manifest["underlyings"].values()), Counter())
        return Counter({label: count for label, count in counts.items() if label not in unremarkable})

    def listed(counts: Counter[str]) -> str:
        return ", ".join(f"{count:,} {label}" for label, count in counts.most_common() if count) or "none"

    unread = Counter({"unreadable": sum(file["set_aside"] for file in manifest["inputs"])})
    forwards = Counter({f"forward from {label}": n for label, n in tally("forwards", "parity", "curves").items()})
    return {
        "Run": manifest["run_id"],
        "As of": manifest["as_of"],
        "Underlyings": f"{len(names)}: {', '.join(names[:10])}" + ", ..." * (len(names) > 10),
        "Scenarios": f"{statistics['scenarios']:,} ({listed(Counter(statistics['kinds']))})",
        "Surfaces repaired": f"{statistics['surfaces_repaired']:,} of {statistics['surfaces']:,}",
        "Matrices repaired": f"{statistics['matrices_repaired']:,} of {statistics['matrices']:,}",
        "Largest move": f"{100 * statistics['largest_move']:.2f} vol points",
        "Slices": listed(tally("slices")),
        "Quotes set aside": listed(tally("set_aside") + unread),
        "Filled": listed(sum(map(Counter, manifest["fills"].values()), forwards)),
    }
