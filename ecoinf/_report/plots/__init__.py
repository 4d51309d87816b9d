"""Plots of frames and arrays."""
