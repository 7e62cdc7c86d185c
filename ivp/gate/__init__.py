"""The gate: it tells a slip in the data from a shock in the market. docs/gate.md gives its rules."""
