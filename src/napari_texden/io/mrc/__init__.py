"""MRC files."""


def ends_in(name: str, *suffixes: str) -> bool:
    """Whether a name has one of these endings, in any letter case, before that of its compression."""
    return name.lower().removesuffix(".gz").removesuffix(".bz2").endswith(suffixes)


def holds_particles(name: str) -> bool:
    """Whether a file's name says that its slices are separate particles."""
    return ends_in(name, ".mrcs")
