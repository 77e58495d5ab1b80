"""The validated study file. Each stage has a module for its own section."""
