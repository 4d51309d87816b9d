"""Reruns the studies behind the docs' evidence: ``python -m benchmarks.validation``."""
