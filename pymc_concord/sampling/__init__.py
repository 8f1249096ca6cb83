"""`fit`, `refit`, `resume`, `sample` and `sensitivity`, and the running of their chains."""
