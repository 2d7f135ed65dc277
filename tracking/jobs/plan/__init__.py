"""Plans: the voltages and the delay that give the largest echo within limits."""
