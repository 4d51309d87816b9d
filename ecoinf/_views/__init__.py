"""What the summaries, plots and maps of estimates show."""
