"""The mesh formats that VTK parses."""
