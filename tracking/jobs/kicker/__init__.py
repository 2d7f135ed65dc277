"""The kickers as devices: their fields, circuits and kicks, and the plates that match."""
