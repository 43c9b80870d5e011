"""Saving and loading. A model is known here only by its `format` module."""
