"""Reads records from the files of instruments and other tools."""
