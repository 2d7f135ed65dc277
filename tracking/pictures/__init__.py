"""The figures' style, and the drawings that several jobs share."""
