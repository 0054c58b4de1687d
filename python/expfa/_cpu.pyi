# The instruction sets that this processor runs, narrowest first.
supported: list[str]
