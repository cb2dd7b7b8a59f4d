"""Modal tests: what each term stands for, and the mode shapes with their scale and their file."""
