"""What is refused in a table, and the signs that the model does not fit it."""
