"""Questions asked of a fit, one to a file."""
