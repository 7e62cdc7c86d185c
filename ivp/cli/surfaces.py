"""Commands on one file's surfaces, with no store and no Prefect: check, repair, fit and compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import typer

from ivp.cli.options import (
    ConfigOption,
    DateOption,
    JsonOption,
    OutOption,
    SetOption,
    StoreOption,
    UnderlyingOption,
    open_run,
    with_inputs,
)
from ivp.cli.output import print_frame, print_json, print_lines, print_remarks

if TYPE_CHECKING:
    from ivp.commands.files import FileSurfaces
    from ivp.config import Config

Model = Literal["ivp", "svi", "gsvi", "sivp", "ivp-term", "heston", "bates", "bns", "cgmysa", "spline-sabr"]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A one-surface table, a vendor's file, or a folder of market data.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw smiles against quotes: .png, .svg or .pdf.")]
Optimiser = Annotated[
    Literal["least-squares", "nelder-mead", "bobyqa", "cma-es"],
    typer.Option(help="For heston, bates, bns, cgmysa and spline-sabr."),
]


def _read(
    file: Path, config: Path | None, settings: list[str], plot: Path | None = None, keep_outliers: bool = False
) -> tuple["FileSurfaces", "Config"]:
    from ivp.commands.files import read_surfaces
    from ivp.config import load_config

    resolved = load_config(config, settings)
    if plot:
        from ivp.report.smiles import check_plot_path
        from ivp.store.layout import require_outside_stores

        check_plot_path(plot)
        require_outside_stores(plot)
    return read_surfaces(file, resolved, keep_outliers), resolved


def check(
    target: Annotated[str, typer.Argument(metavar="FILE|RUN", help="A file of quotes, or a published run.")],
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Name each arbitrage in a file or a published set. Exit 1 if there is one."""
    from ivp.store import MANIFEST

    path = Path(target)
    if not (path / MANIFEST).exists() and (
        path.is_file() or path.suffix or len(path.parts) > 1 or (path.is_dir() and target != "latest")
    ):
        result, lines = _check_file(*_read(path, config, with_inputs(settings, date, underlying), keep_outliers=True))
    else:
        result, lines = _check_run(target, store, config, settings)
    if as_json:
        print_json(result | {"clean": not lines})
    elif lines:
        print(*lines, f"{len(lines):,} fault(s)", sep="\n")
    else:
        print(f"No {'tradable ' * result['tradable_only']}arbitrage in {result['surfaces']:,} surface(s)")
    raise typer.Exit(bool(lines))


def _check_file(found: "FileSurfaces", config: "Config") -> tuple[dict[str, Any], list[str]]:
    from ivp.commands.one_surface import arbitrages

    trades, lines = [trade for surface in found.surfaces for trade in arbitrages(surface, config)], []
    for trade in trades:
        expiries = trade.get("expiries", [f"{years:.6g} years" for years in trade["years"]])
        legs = [
            f"strike {k:.8g} at {t} (row {row})"
            for k, t, row in zip(trade["strikes"], expiries, trade["rows"], strict=True)
        ]
        where = f"{trade['surface']}: " if "surface" in trade else ""
        bought = " and ".join(legs[1:]) or "the forward"
        lines.append(f"{where}{trade['kind']} of {trade['size']:.3g} of the forward: sell {legs[0]}, buy {bought}")
    cheap = found.set_aside[found.set_aside["reason"] == "below-intrinsic"]
    lines += [
        f"below-intrinsic: the option in row {row} costs less than its forward intrinsic value" for row in cheap["row"]
    ]
    tradable = config.repair.objective == "bid-ask"
    return {
        "surfaces": len(found.surfaces),
        "tradable_only": tradable,
        "arbitrage": trades,
        "set_aside": found.set_aside,
    }, lines


def _check_run(
    run: str, store: Path | None, config: Path | None, settings: list[str] | None
) -> tuple[dict[str, Any], list[str]]:
    from ivp.runtime.workers import workers
    from ivp.store.sets import DamagedSet
    from ivp.tasks.verify import set_faults

    published, resolved = open_run(run, store, config, settings, damaged_too=True)
    faults = published.changed_files()
    try:
        with workers(resolved.run):
            faults += set_faults(published, resolved)
    except DamagedSet as error:
        faults.append(str(error))
    surfaces, tradable = published.manifest.statistics.surfaces, resolved.repair.objective == "bid-ask"
    return {"run_id": published.run_id, "surfaces": surfaces, "tradable_only": tradable, "faults": faults}, faults


def repair(
    file: File,
    out: OutOption = None,
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the nearest vols that hold no arbitrage, by the setting repair.objective."""
    import pandas as pd

    from ivp.commands.one_surface import repair_table
    from ivp.store.exports import write_table

    found, resolved = _read(file, config, with_inputs(settings, date, underlying), keep_outliers=True)
    table = pd.concat([repair_table(surface, resolved) for surface in found.surfaces], ignore_index=True)
    if out:
        write_table(table, out)
    moves = (table["vol"] - table["target_vol"]).abs()
    result = {"objective": resolved.repair.objective, "quotes": len(table), "moved": int((moves > 0).sum())}
    if as_json:
        return print_json(result | {"largest_move": moves.max(), "set_aside": found.set_aside})
    return print_lines(result | {"largest move": f"{100 * moves.max():.4g} vol points"})


def fit(
    file: File,
    model: Annotated[Model, typer.Option(help="The smile model.")] = "ivp",
    out: OutOption = None,
    plot: Plot = None,
    optimiser: Optimiser = "least-squares",
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model to each surface of a file. --date and --underlying also choose among several."""
    import pandas as pd

    from ivp.commands.one_surface import fit_statistics, fit_table, smile_model
    from ivp.progress import counted
    from ivp.store.exports import write_table

    found, resolved = _read(file, config, with_inputs(settings, date, underlying), plot)
    fitter, drawn = smile_model(model, optimiser, resolved), found.single("--plot") if plot else None
    fits = [fitter(surface.quotes) for surface in counted(found.surfaces, len(found.surfaces), "surfaces")]
    table = pd.concat(map(fit_table, found.surfaces, fits), ignore_index=True)
    if out:
        write_table(table, out)
    if plot and drawn:
        from ivp.report.smiles import plot_smiles

        plot_smiles(drawn.quotes, {model: fits[0]}, plot)
    result: dict[str, Any] = {"model": model, "surfaces": len(fits), **fit_statistics(table)}
    parameters = fits[0].parameters if len(fits) == 1 else {}
    if as_json:
        return print_json(result | {"parameters": parameters, "set_aside": found.set_aside, "notes": found.notes})
    for key, value in result.items():
        if isinstance(value, float):
            result[key] = f"{100 * value:.4f} vol points" if key.startswith("rmse") else f"{value:.2%}"
    print_lines({key.replace("_", " "): value for key, value in result.items()})
    return print_remarks("Parameters", (f"{name} = {value:.6g}" for name, value in parameters.items()), 18)


def compare(
    file: File,
    model: Annotated[
        list[str] | None, typer.Option(metavar="MODEL", help="Repeat to choose models. Default: all.")
    ] = None,
    out: OutOption = None,
    plot: Plot = None,
    optimiser: Optimiser = "least-squares",
    date: DateOption = None,
    underlying: UnderlyingOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Set the models side by side: error in and out of sample, arbitrage, parameters and time."""
    from ivp.challengers.compare import compare
    from ivp.commands.one_surface import smile_model
    from ivp.progress import log
    from ivp.store.exports import write_table

    if unknown := sorted(set(model or ()) - set(get_args(Model))):
        raise typer.BadParameter(f"'{unknown[0]}' is not one of {', '.join(get_args(Model))}", param_hint="--model")
    found, resolved = _read(file, config, with_inputs(settings, date, underlying), plot)
    quotes, names = found.single("compare").quotes, model or get_args(Model)
    log.info("Fitting %d model(s) to %s quotes, and to folds of them", len(names), f"{len(quotes.vol):,}")
    comparison = compare(quotes, {name: smile_model(name, optimiser, resolved) for name in names})
    if out:
        write_table(comparison.table, out)
    if plot:
        from ivp.report.smiles import plot_smiles

        plot_smiles(quotes, comparison.fits, plot)
    (print_json if as_json else print_frame)(comparison.table)


COMMANDS = (check, repair, fit, compare)
