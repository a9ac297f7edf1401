"""A view of a file that lets libsndfile read all of it, while the file itself stays untouched."""

import io
import os
from typing import Any, BinaryIO


class FileView(io.RawIOBase):
    """``header`` followed by ``size`` bytes of ``file`` from ``offset`` on, as one file."""

    def __init__(self, header: bytes, file: "BinaryIO | FileView", offset: int, size: int) -> None:
        self._header = header
        self._file = file
        self._shift = offset - len(header)  # from a position here to the same byte of the file
        self._end = len(header) + size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._end}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        bytes_left = max(0, self._end - self._position)
        data = self._bytes(min(len(buffer), bytes_left))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _bytes(self, count: int) -> bytes:
        data = self._header[self._position : self._position + count]
        if len(data) < count:
            self._file.seek(self._position + len(data) + self._shift)
            data += self._file.read(count - len(data))
        return data
