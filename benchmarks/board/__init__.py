"""This is the framework: what a benchmark is, and how it is run, compared, printed and put in the manual."""
