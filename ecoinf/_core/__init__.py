"""Numerics on arrays: no pandas and no labels."""
