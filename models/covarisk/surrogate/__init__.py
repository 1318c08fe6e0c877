"""Surrogates: fitted surfaces, their fast online form and the artifact format."""
