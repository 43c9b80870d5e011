"""Numeric variables: elliptical clusters, after a warp, about a centre or a regression."""
