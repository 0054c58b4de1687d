"""The ecological models on real tables: their speed, and which family pays."""
