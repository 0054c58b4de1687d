"""The parts of ecology.py."""
