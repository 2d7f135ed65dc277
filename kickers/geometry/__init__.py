"""The cross-section of a kicker: its dimensions, their allowed ranges and the plates' outlines."""
