"""The format of a saved fit, and how one is written. `semistat.storage` makes a result of it."""
