"""`sample`, `fit`, `refit` and `resume`."""
