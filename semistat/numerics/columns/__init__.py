"""The scale, rounding and outliers of single columns."""
