"""Private: the bootstrap, goodness of fit and the parallel map."""
