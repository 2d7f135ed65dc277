"""The echo of a Gaussian beam whose tune is linear in the actions, without any tracking."""
