"""The version, where every layer can import it."""

__version__ = "1.3.0"
