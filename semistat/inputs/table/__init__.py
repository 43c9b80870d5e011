"""A table: its columns, its complete rows, and keywords that give one value a row."""
