"""What is happening, what is likely next, and what each plan would avert."""
