"""Space charge from the particles themselves, by a symplectic particle-in-cell method."""
