"""What acts on the particles besides the line. Each effect is one file."""
