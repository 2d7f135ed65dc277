"""The study file: one description of a beam, a ring, two kickers and an experiment."""
