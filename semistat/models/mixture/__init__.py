"""The mixture that adapts its scatters, tails and warps to the data."""
