"""What a beam's current does: space charge and intrabeam scattering."""
