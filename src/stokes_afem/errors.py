"""The exceptions and the warning of the library. Each is raised on every rank."""


class InputError(ValueError):
    """A file, a mesh, a folder or an option cannot be used. The message names the cause."""


class SolverError(RuntimeError):
    """A computation failed or could not be verified, so there is no number to return."""


class NoSteadyFlow(SolverError):
    """Continuation ended short of the viscosity. A coarser level's flow is no answer then."""


class MeshWarning(UserWarning):
    """The mesh is usable, but may not be what its author meant."""


class OutOfMemoryError(MemoryError):
    """Memory ran out, or would have, and every rank knows it."""
