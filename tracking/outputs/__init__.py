"""The files that a job leaves: written whole, and read back."""
