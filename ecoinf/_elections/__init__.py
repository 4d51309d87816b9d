"""What the analyses of elections share: preferences, contests and actual returns."""
