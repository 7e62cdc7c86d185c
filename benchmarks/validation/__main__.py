from benchmarks.runner import main

main(
    "benchmarks.validation", ("fits", "spreads", "coverage", "gate", "bumps", "combinations", "intraday", "challengers")
)
