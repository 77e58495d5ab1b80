"""Vector figures. They are handed only values that disclosure control has released."""
