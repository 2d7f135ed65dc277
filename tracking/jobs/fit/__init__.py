"""What turn-by-turn positions say of the tune, the detuning, the beam and its diffusion."""
