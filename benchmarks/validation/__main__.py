from benchmarks.runner import main

main(
    "benchmarks.validation",
    ("fits", "marks", "spreads", "coverage", "crosses", "gate", "bumps", "combinations", "intraday", "challengers"),
)
