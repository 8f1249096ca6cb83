"""What the package needs of the machine: memory, cores and signals."""
