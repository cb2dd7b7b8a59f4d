"""What a fit returns. `result` is on top; the other modules work on the plain values that it holds."""
