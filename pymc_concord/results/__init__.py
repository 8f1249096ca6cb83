"""The stored format, and what sampling and analysis both read from it."""
