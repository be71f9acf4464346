"""The check on a `host` key, for every table that names a network peer."""

import ipaddress
import re
from collections.abc import Iterator

from drivers.settings import Problem


def host_problems(host: str) -> Iterator[Problem]:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host):
            # The value is not repeated: a URL may hold a password.
            yield Problem("host", "host must be a name or address alone, with no scheme or port")
