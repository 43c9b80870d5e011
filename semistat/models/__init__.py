"""Private: the four models, and what they share."""
