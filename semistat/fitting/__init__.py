"""Private: what the mixtures share on the way from checked data to an estimate."""
