"""The version of the package, and those of the packages beside it."""

VERSION = "0.2.0"


def installed_version(package: str) -> str | None:
    """Return the version of a package, or None if it is not installed."""
    from importlib import metadata  # Importing it would slow down every start.

    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
