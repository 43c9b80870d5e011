"""The reader of all four mixtures."""
