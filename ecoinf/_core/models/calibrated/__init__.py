"""A posterior over the tables that the units' margins allow. See docs/calibrated-model.md."""
