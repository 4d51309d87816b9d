"""Input that can be read, but would give a wrong answer."""
