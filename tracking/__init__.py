"""Beam-echo experiments: studies, engines, analysis and planning."""
