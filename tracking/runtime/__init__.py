"""What any job needs of its process: warnings, progress, the machine's faults, the code's hash."""
