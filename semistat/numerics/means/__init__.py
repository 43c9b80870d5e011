"""The means of strata by least squares: adjustment, borrowed variances, cuts and ranges."""
