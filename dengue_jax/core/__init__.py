"""The Model base, and one file for each published system."""
