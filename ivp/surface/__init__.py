"""The IVP smile: calibration, liquidity, term structure and the fixed grid."""
