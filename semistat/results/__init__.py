"""Private: what users hold. The result classes are public; their modules are not."""
