"""Choosing a rank, and comparing models."""
