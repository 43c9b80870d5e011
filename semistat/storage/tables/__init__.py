"""Tables, indexes and single values in the file."""
