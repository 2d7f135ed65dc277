"""A study made concrete: its beam, its ring and its timed kickers."""
