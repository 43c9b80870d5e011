"""Private: one folder for each model."""
