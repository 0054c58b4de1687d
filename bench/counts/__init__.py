"""CountPCA beside the ways in which people embed counts today."""
