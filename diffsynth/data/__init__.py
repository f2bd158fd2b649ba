"""Recordings and their labels as tensors."""
