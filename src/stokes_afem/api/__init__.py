"""The public classes and functions. They check arguments, wrap inner values and convert units."""
