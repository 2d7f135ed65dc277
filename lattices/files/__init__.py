"""Reading text as people save it, and writing files that are whole or absent."""
