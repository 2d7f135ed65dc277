"""Everything that works on an Xsuite line: measuring it, tuning it, and installing kickers."""
