"""Scatter and precision matrices, and shrinkage."""
