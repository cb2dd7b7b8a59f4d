"""Terms, their sum behind a delay, and the controllers of loops."""
