"""The regression of the outcomes on shares ⊗ basis: its design, penalty and solvers."""
