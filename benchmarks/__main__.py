from benchmarks.runner import main

_SIMULATED = ("implied_vol", "margin", "intraday", "book")
main("benchmarks", ("calibration", "arbitrage", *_SIMULATED), need_no_data=_SIMULATED)
