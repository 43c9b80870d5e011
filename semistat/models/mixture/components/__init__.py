"""The parts of the model: one for each kind of variable. `base` says what they must do."""
