"""The engine's errors. Each message is one sentence for the user: what, why, and the remedy."""


class ChangeScopeError(Exception):
    """Base of every error that the engine raises on purpose."""


class InputError(ChangeScopeError):
    """An image, layer, model or setting cannot be used."""


class OutputError(ChangeScopeError):
    """A result cannot be written."""


class MissingPackageError(ChangeScopeError):
    """A Python package that the job needs is absent or broken."""


class ClusterError(ChangeScopeError):
    """A Dask cluster cannot do the job."""


class Cancelled(ChangeScopeError):
    """The user stopped the run."""
