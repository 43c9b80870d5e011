"""What the results of all four mixtures share."""
