"""From many starts to one fit at each number of clusters."""
