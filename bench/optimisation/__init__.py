"""The parts of the solver study."""
