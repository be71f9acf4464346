"""Names for the control socket that need no disk: Linux's abstract sockets.

They work on a read-only disk, and outlast the removal of the state directory. Having no file
mode, they are guarded at both ends by who the peer is.
"""

import hashlib
import os
import pwd
import socket
import struct
from contextlib import suppress
from pathlib import Path


def address(path: Path) -> str:
    """For a state directory or a config file. Containers may share a path, but not its folder."""
    path = path.resolve()
    place: object = None
    with suppress(OSError):
        folder = path.parent.stat()
        place = folder.st_dev, folder.st_ino
    return "\0statorwatch-" + hashlib.sha256(repr((str(path), place)).encode()).hexdigest()[:32]


def owners(path: Path) -> tuple[int, int] | None:
    """The user and group of a path, or of the nearest folder above it that exists."""
    for folder in (path, *path.absolute().parents):
        with suppress(OSError):
            return folder.stat().st_uid, folder.stat().st_gid
    return None


def is_trusted(connection: socket.socket, owner: tuple[int, int] | None) -> bool:
    """Whether the peer is root, this user, or one who shares the state directory."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, user, group = struct.unpack("iII", credentials)
    groups = [group]
    with suppress(KeyError):
        groups = os.getgrouplist(pwd.getpwuid(user).pw_name, group)
    return user in (0, os.geteuid()) or bool(owner and (user == owner[0] or owner[1] in groups))
