"""The search for hidden factors, which runs short chains of its own."""
