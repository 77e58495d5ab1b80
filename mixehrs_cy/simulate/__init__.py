"""Synthetic data: the demo's raw tables, and the paper's generative process."""
