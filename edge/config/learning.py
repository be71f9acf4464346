"""The [learning] table."""

from drivers.settings import Table


class Learning(Table):
    enabled: bool = True
