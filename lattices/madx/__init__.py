"""Everything that speaks MAD-X: running decks, flattening them, and installing kickers."""
