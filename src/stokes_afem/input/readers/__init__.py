"""One reader for each family of mesh formats. Each turns a path into a `UncheckedMesh`."""
