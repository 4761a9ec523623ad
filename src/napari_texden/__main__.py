"""``python -m napari_texden`` is the ``texden`` command."""

from .cli import main

if __name__ == "__main__":
    main()
