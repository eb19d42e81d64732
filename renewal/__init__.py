"""Renewal processes: count regression, event histories and study design for any gap distribution.

The public interface is the names in `__all__`, which ``__init__.pyi`` lists; the submodules are private. Each
name is imported on first use, so that ``import renewal`` is instant.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"
__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
