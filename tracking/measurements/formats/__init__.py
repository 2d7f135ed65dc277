"""The turn-by-turn formats of control rooms, each known by its content."""
