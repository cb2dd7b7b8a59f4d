"""Measured records, in time and in frequency, and test signals."""
