"""Elliptical clusters of latent variables, some of whose values are only known as intervals."""
