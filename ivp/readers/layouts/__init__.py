"""The shapes that market data comes in. Each reshapes a sheet that it recognises into cells under our column names."""
