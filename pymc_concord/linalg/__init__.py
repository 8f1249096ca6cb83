"""Products, factorisations and spectra of large arrays."""
