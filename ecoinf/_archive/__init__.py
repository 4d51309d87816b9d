"""A zip of JSON and arrays, checked as it is read. It knows nothing of fits."""
