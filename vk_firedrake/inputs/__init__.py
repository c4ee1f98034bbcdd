"""Domains, mesh files, formulas, sampled fields and case files."""
