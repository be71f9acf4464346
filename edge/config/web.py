"""The [web] table."""

from collections.abc import Iterator

from pydantic import Field

from drivers.scada.hosts import host_problems
from drivers.settings import Problem, Table


class Web(Table):
    host: str = Field("127.0.0.1", description='the address to listen on; "0.0.0.0" is every one')
    port: int = Field(8080, ge=1, le=65535, description="the port of the live page, such as 8080")
    names: list[str] = Field(
        [], description='other names that it is reached by, such as ["wt07.farm.example"]'
    )

    def problems(self) -> Iterator[Problem]:
        yield from host_problems(self.host)
        if any(problem for name in self.names for problem in host_problems(name)):
            yield Problem("names", "each of names must be a name alone, with no scheme or port")
