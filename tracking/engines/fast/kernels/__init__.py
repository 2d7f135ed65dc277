"""The hot loops, in single precision and in blocks that the processor's vector units can take."""
