"""From cells as a source gives them to a checked description."""
