"""The public networks that WNTR ships."""

from importlib.util import find_spec
from pathlib import Path

from cwstwin.errors import InputError


def example_network(name: str) -> Path:
    """Such as "Net3", "ky4" or "Net6". Found without importing WNTR, which is slow."""
    spec = find_spec("wntr")
    if spec is None or spec.origin is None:
        raise InputError("The example networks come with WNTR, which is not installed. Run `pip install wntr`.")
    return Path(spec.origin).parent / "library" / "networks" / f"{name}.inp"
