"""What the paper builds on the regression: errors, sensitivity, the test and local estimates."""
