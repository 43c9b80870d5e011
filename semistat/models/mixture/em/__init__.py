"""EM for the adaptive mixture: its steps, its starts, and the search among its runs."""
