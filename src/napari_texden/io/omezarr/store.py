"""The store that a new OME-Zarr image is written to."""

import asyncio
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

from zarr.storage import LocalStore


class DraftStore(LocalStore):
    """A store that stays gone once its folder is removed.

    After one chunk has failed, the threads of dask and zarr go on with others. A plain store would make its folders
    again for those, after the draft was cleared away.
    """

    def _write(self, key: str, value: Any, mode: str) -> None:
        for folder in PurePosixPath(key).parents[-2::-1] if "/" in key else ():
            (self.root / folder).mkdir(exist_ok=True)
        with (self.root / key).open(mode) as file:
            file.write(value.as_buffer_like())

    def set_sync(self, key: str, value: Any) -> None:
        self._write(key, value, "wb")

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._write, key, value, "wb")

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        with suppress(FileExistsError):
            await asyncio.to_thread(self._write, key, value, "xb")
