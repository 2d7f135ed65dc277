"""Each element's map, as plain arithmetic on a `State`. It runs on arrays, or is traced."""
