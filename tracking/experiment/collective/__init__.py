"""Space charge and intrabeam scattering: no engine tracks them, so they are estimated."""
