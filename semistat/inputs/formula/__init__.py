"""A formula: its syntax, its terms, the names that they may use, and design matrices."""
