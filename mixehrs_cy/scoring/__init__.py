"""Patient-level results: scores, what drove them, and checks of a saved model on new data."""
