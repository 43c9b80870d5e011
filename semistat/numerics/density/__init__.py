"""Kernel estimates of margins and of radial laws."""
