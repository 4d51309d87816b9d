"""Measurements of ecoinf: speed and memory, and evidence that its numbers are right."""
