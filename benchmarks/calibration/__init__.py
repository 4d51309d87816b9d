"""Fitting the constants of the calibrated estimator, and scoring it on known answers."""
