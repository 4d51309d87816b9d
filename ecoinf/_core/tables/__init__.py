"""What the units' margins allow: bounds, raking and projections."""
