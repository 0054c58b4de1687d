"""Whether intervals cover, tests hold their level, and imputations help."""
