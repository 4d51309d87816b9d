"""Samplers and their diagnostics. They know no model."""
