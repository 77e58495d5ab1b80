"""What the rules run: each function reads files, calls one stage and writes files."""
