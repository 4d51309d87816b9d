"""What is estimated: group means in some regions, and steps applied to them."""
