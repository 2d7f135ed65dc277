"""Which effects of its current an experiment tracks, and how."""
