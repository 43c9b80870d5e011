"""EM for mixtures that adapt their scatters, tails and warps to the data."""
