"""Scripts that make the manual's generated parts."""
