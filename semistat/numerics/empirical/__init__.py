"""Empirical likelihood for the means of strata."""
