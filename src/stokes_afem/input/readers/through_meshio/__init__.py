"""The mesh formats that meshio parses."""
