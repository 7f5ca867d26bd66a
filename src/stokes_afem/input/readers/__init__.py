"""One reader for each family of mesh formats. Each turns a `Source` into an `UncheckedMesh`."""
