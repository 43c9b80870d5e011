"""A formula's terms in the file, and the check of their code."""
