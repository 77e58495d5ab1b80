"""Results to one shareable page, with its figures and tables."""
