"""The page on a run: the verdict, margin, data quality and the record of how the set was made."""

from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from ivp.margin.engine import MarginResult
from ivp.report.facts import RunFacts
from ivp.report.fits import fit_blocks, parameter_blocks
from ivp.report.page import (
    Block,
    Check,
    Column,
    Page,
    Section,
    Table,
    Text,
    amount,
    counted,
    percent,
    points,
    worst_tone,
)
from ivp.report.scenarios import correlation_blocks, fan_blocks, repair_blocks
from ivp.scenarios.overlay import Overlay

_VERDICTS = {
    "pass": "This run can be used",
    "caution": "This run can be used, with caution",
    "fail": "Do not use this run",
}
_WEAKER, _GATE_OFF = "WEAKER: ", "Gate off: "
_NOTABLE_REPAIR = 0.01  # in vol, of today's market


def run_page(run: RunFacts) -> Page:
    manifest, statistics, checks = run.manifest, run.manifest["statistics"], list(_checks(run))
    settings, tone = manifest["config"]["scenarios"], worst_tone(checks)
    verdict = _VERDICTS[tone]
    if run.simulated and tone != "fail":
        verdict = "Simulated data: the set passes its checks, but is not for real margin"
    sections = {
        "Margin": _margin(run.margin, manifest) if run.margin else (),
        "SliceFits": fit_blocks(run),
        "Parameter history": parameter_blocks(run),
        "Scenarios": fan_blocks(run),
        "Repairs": repair_blocks(run),
        "Correlations": correlation_blocks(run),
        "Data quality": _quality(manifest),
        "Record": _record(manifest),
    }
    figures = [
        (f"{len(manifest['underlyings']):,}", "underlying" + "s" * (len(manifest["underlyings"]) > 1)),
        (f"{statistics['scenarios']:,}", "scenarios"),
        (f"{statistics['surfaces_repaired']:,}", f"of {statistics['surfaces']:,} surfaces repaired"),
        (points(statistics["largest_move"]), "largest repair, vol points"),
    ]
    if statistics["matrices"]:
        figures.append((f"{statistics['matrices_repaired']:,}", f"of {statistics['matrices']:,} matrices repaired"))
    title = f"{'Simulated scenario' if run.simulated else 'Scenario'} set as of {manifest['as_of']}"
    subtitle = f"Run {manifest['run_id']} · {settings['horizon_days']}-day horizon · {settings['bump']} bumps"
    if manifest["overlay"]["vols"]:
        subtitle += f" · today's vols from the intraday snapshot {manifest['overlay']['snapshot']}"
    body = [Section(heading, list(blocks)) for heading, blocks in sections.items() if blocks]
    return Page(title, subtitle, tone, verdict, checks, figures, body)


def simulated_inputs(manifest: dict[str, Any]) -> list[str]:
    return [name for one in manifest["inputs"] if (name := _file_name(one["file"])).startswith("simulated_")]


def _file_name(path: str) -> str:
    """Without its folders, whichever system wrote the path."""
    return PureWindowsPath(path).name


def _checks(run: RunFacts) -> Iterator[Check]:
    manifest, promise = run.manifest, run.manifest["promise"]
    if run.simulated:
        yield Check("caution", "Source", "The quotes are simulated. No figure here describes a real market.")
    elif made_up := simulated_inputs(manifest):
        yield Check("caution", "Source", "Some of the input files hold simulated quotes:", made_up)
    if run.changed_files:
        yield Check("fail", "Files", "The set is not what was published. Restore it from a backup.", run.changed_files)
    else:
        yield Check("pass", "Files", f"All {len(manifest['files'])} files match their hashes in the manifest.")
    if run.faults:
        yield Check("fail", "Final check", "Repeated for this report, and failed:", run.faults)
    else:
        surfaces = counted(manifest["statistics"]["surfaces"], "surface")
        yield Check("pass", "Final check", f"Repeated for this report on {surfaces}: no fault was found.")
    if promise.startswith(_WEAKER):
        yield Check("caution", "Promise", f"Weaker than the default: {promise.removeprefix(_WEAKER)}.")
    elif not (run.changed_files or run.faults):
        yield Check("pass", "Promise", f"Strict: {promise}.")
    gate = [line.removeprefix(_GATE_OFF) for line in manifest["warnings"] if line.startswith(_GATE_OFF)]
    if gate:
        yield Check("caution", "Quality gate", "It was switched off, and would have stopped this run:", gate)
    if others := [line for line in manifest["warnings"] if not line.startswith(_GATE_OFF)]:
        yield Check("caution", "Warnings", f"The run gave {counted(len(others), 'warning')}:", others)
    elif not gate:
        yield Check("pass", "Warnings", "None: the day's quotes are fresh, and the look-back is complete.")
    if not isinstance(run.set, str) and len(moved := run.set.moves[run.set.moves["today_repair"] > _NOTABLE_REPAIR]):
        moved = moved.sort_values("today_repair", ascending=False)
        lines = [f"{one.underlying}: by up to {points(one.today_repair)} vol points" for one in moved.itertuples()]
        yield Check("caution", "Today's market", "Repairs moved it by over a vol point, even before any bump:", lines)
    if run.margin and run.margin.notes:
        yield Check("caution", "Margin", "Its profile was applied with these notes:", run.margin.notes)


def _margin(result: MarginResult, manifest: dict[str, Any]) -> Iterator[Block]:
    def money(**headings: str) -> list[Column]:
        return [Column(key, heading, amount) for key, heading in headings.items() if key in result.summary]

    portfolio, currency = Column("portfolio", "Portfolio"), Column("currency", "Currency")
    yield Text(f"Initial margin at {percent(result.confidence)} confidence, by full revaluation in every scenario.")
    figures = money(
        margin="Margin", liquidity_addon="Liquidity add-on", total="Total", var="VaR", es="Expected shortfall",
        repair_effect="Effect of repairs", value="Value today",
    )  # fmt: skip
    note = "The total is margin plus the add-on. The effect of repairs is margin less margin on the unrepaired vols."
    largest_first = result.summary.sort_values(["currency", "margin"], ascending=[True, False])
    yield Table("Portfolios", largest_first, [portfolio, currency, *figures], note)
    long = len(result.summary) > 5
    if len(result.by_underlying):
        figures = money(margin="Margin alone", liquidity_addon="Liquidity add-on", value="Value today")
        columns = [portfolio, Column("underlying", "Underlying"), currency, *figures]
        yield Table("By underlying", result.by_underlying, columns, folded=long)
    scenario = [portfolio, Column("scenario", "Scenario", "d"), Column("kind", "Kind")]
    dates = [Column("start_date", "From", "%Y-%m-%d"), Column("end_date", "To", "%Y-%m-%d")]
    if len(result.worst):
        yield Table("Worst scenarios", result.worst, [*scenario, *dates, Column("pnl", "P&L", amount)], folded=True)
    if len(result.shocks):
        names = Overlay.from_json(manifest["overlay"]).names  # They are the set's last scenarios.
        by_number = dict(enumerate(names, manifest["statistics"]["scenarios"] - len(names)))
        shocks = result.shocks.assign(name=result.shocks["scenario"].map(by_number))
        columns = [portfolio, Column("name", "Shock"), Column("pnl", "P&L", amount)]
        yield Table("Your shocks", shocks, columns, "They do not enter margin.")


def _listed(counts: Mapping[str, int]) -> str:
    commonest_first = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{label}\N{NO-BREAK SPACE}({count:,})" for label, count in commonest_first)


def _quality(manifest: dict[str, Any]) -> Iterator[Block]:
    yield Text("All that was set aside or filled in over the look-back. A slice is one expiry's smile on one day.")
    rows = pd.DataFrame(
        {"underlying": name, "set_aside": sum(facts["set_aside"].values()), "reasons": _listed(facts["set_aside"])}
        | {"slices": _listed(facts["slices"]), "forwards": _listed(facts["forwards"])}
        for name, facts in manifest["underlyings"].items()
    )
    columns = [
        Column("underlying", "Underlying"), Column("slices", "Slices"), Column("forwards", "Source of forwards"),
        Column("set_aside", "Quotes set aside", ","), Column("reasons", "Why"),
    ]  # fmt: skip
    note = (
        "A constrained slice was fitted again to keep it free of arbitrage. One with too few quotes has a borrowed "
        "shape, or is flat. One that failed is bridged from the others."
    )
    yield Table("Quotes and slices", rows.sort_values("set_aside", ascending=False, kind="stable"), columns, note)
    if fills := [(owner, *fill) for owner, own in manifest["fills"].items() for fill in own.items()]:
        columns = [Column("owner", "Of"), Column("rule", "What stood in"), Column("days", "Days", ",")]
        yield Table("Missing inputs", pd.DataFrame(fills, columns=["owner", "rule", "days"]), columns)
    if manifest["notes"]:
        yield Text("Notes on the history:", manifest["notes"])
    inputs = pd.DataFrame(manifest["inputs"]).sort_values("set_aside", ascending=False, kind="stable")
    counts = {"rows_read": "Rows read", "accepted": "Accepted", "set_aside": "Set aside"}
    columns = [Column("file", "File"), *(Column(key, heading, ",") for key, heading in counts.items())]
    columns.append(Column("sha256", "SHA-256 begins", lambda digest: digest[:12]))
    yield Table(
        "Input files", inputs.assign(file=inputs["file"].map(_file_name)), columns, folded=not inputs["set_aside"].any()
    )


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _record(manifest: dict[str, Any]) -> Iterator[Block]:
    known, published = (manifest[key][:19].replace("T", " ") for key in ("known_at", "published_at"))
    yield Text(
        f"Published at {published} UTC by ivp {manifest['release']} (method {manifest['method_version']}), from the "
        f"quotes known at {known} UTC. To make it again and compare: ivp replay {manifest['run_id']}"
    )
    for title, key, *headings in (
        ("Settings", "config", "Setting", "Value"),
        ("Files of the set", "files", "File", "SHA-256"),
        ("Libraries", "libraries", "Library", "Version"),
    ):
        rows = pd.DataFrame(_flattened(manifest[key]), columns=headings)
        yield Table(title, rows, [Column(heading, heading) for heading in headings], folded=True)
