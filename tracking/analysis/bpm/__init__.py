"""What turn-by-turn readings say with no model of the beam."""
