"""Estimates as functions of group means, and their uncertainty, whatever the estimator."""
