from benchmarks.runner import main

main(
    "benchmarks.validation",
    ("fits", "marks", "spreads", "coverage", "gate", "bumps", "combinations", "intraday", "challengers"),
)
