"""Option quotes in, arbitrage-free initial margin scenarios out."""
