"""Stripline kickers: their fields, circuits and kicks."""
