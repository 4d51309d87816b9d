"""The models' posteriors, one to a file or folder."""
