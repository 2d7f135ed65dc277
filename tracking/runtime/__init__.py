"""What any job needs of its process: warnings, progress, the host's faults, the code's hash."""
