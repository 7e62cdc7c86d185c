"""The bump models on the real histories, each as aged, unfiltered VaR so that only the bump differs."""

from benchmarks.measure import Line
from benchmarks.validation.histories import HISTORIES, margin_ratio

BUMPS = [
    "proportional",
    "absolute",
    "mean-reverting",
    "mean-reverting-sqrt",
    "mean-reverting-normal",
    "mean-reverting-bounded",
]


def measure(quick: bool) -> list[Line]:
    lines = []
    for history in HISTORIES:
        with history.loaded() as loaded:
            step = 100 if quick else 40 if history is HISTORIES[0] else 20
            frame = history.test(loaded, step, "margin.profile=plain", "margin.ageing=true", bumps=BUMPS)
        for bump, own in frame.groupby("bump", sort=False):
            days = own.drop_duplicates("date")
            weights = days["arbitrage_share"]
            size = (days["mean_repair"] * weights).sum() / weights.sum() if weights.any() else 0.0
            ratio = margin_ratio(own, frame[frame["bump"] == BUMPS[0]])
            detail = (
                f"worst day {weights.max():.2%}; mean repair {100 * size:.2f} vol points; "
                f"breaches {own['breach'].mean():.2%} of {len(own):,}; margin ratio {ratio:.2f}"
            )
            lines.append(Line(f"Arbitrage, {history.folder}, {bump}", 100 * weights.mean(), "%", detail=detail))
    return lines
