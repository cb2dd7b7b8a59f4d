"""From records and options to the core, and back to results."""
