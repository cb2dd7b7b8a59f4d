"""The plain values that a result holds: the core's report, and what is remembered of the call."""
