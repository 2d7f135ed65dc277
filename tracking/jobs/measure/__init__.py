"""`stripline measure`: what turn-by-turn data say with no study and no model."""
