"""Private: a formula and a table become checked float64 arrays and their labels."""
