"""Whether the chains have converged, and what to do if they have not."""
