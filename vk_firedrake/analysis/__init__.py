"""Quantities derived from the fields: stresses, contact, and estimates of the error."""
