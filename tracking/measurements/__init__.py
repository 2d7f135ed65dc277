"""Tables of numbers as people and instruments save them: waveforms and turn-by-turn data."""
