"""Recognise the objects of other libraries without importing them."""


def foreign_names(kind: type, library: str) -> set[str]:
    """The names of those of a class's ancestors, itself included, that this library defines."""
    return {c.__name__ for c in kind.__mro__ if str(c.__module__).partition(".")[0] == library}


def comes_from(value: object, package: str) -> bool:
    """Whether its class, or a base class, is from that package, which need not be installed."""
    return bool(foreign_names(type(value), package))
