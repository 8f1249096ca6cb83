"""What is to be fitted, in plain values."""
