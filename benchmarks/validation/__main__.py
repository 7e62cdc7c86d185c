from benchmarks.runner import main

main("benchmarks.validation", ("fits", "spreads", "coverage", "bumps", "combinations", "intraday", "challengers"))
