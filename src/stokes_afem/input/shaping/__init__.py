"""From what a source holds to the domain that the user means: regions, baffles and scale."""
