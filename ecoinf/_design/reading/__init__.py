"""From the user's columns to numbers and labels on a known scale."""
