"""What can go wrong with a store."""


class StoreError(ValueError):
    """A store cannot be read or written, or cannot be used for this sweep."""
