"""Tracking, element by element, in vector code that is made for the ring and the processor."""
