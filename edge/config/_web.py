"""The [web] table."""

from pydantic import Field

from drivers.settings import Table


class Web(Table):
    host: str = Field("127.0.0.1", description='the address to listen on; "0.0.0.0" is every one')
    port: int = Field(8080, ge=1, le=65535, description="the port of the live page, such as 8080")
