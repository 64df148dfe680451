"""Apart from the package's root, which names the layers above those that need this."""

__version__ = "0.3.0"
