"""The Python calls under the commands that describe a study without running it."""
