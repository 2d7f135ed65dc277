"""One folder for each thing that a user asks for, with all that belongs to it."""
