"""The ring with its kickers: described, or exported to a tracking code."""
