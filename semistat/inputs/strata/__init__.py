"""The reader of `el_strata`."""
