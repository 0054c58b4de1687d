"""How well a fitted model describes the data, and how precisely it measures its factors."""
