"""A result in words: its findings and its summary."""
