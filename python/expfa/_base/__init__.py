"""Checks, types, threads and the compiled core, which every layer uses."""
