"""Saved models. docs/file-format.md specifies the file."""
