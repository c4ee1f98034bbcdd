"""Flags in, calls to the library, exit status out."""
