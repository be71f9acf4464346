"""Small configs for tests of the outputs."""

import json

MACHINE = """
[turbine]
name = "WT07"
generator = "synchronous"
pole_pairs = 6
speed_rpm = [360, 780]

[[channel]]
name = "ia"
kind = "current"
input = 1
"""


def table(header, **keys):
    lines = [
        f"{key} = {json.dumps(value, default=str, ensure_ascii=False)}"
        for key, value in keys.items()
    ]
    return "\n".join(["", header, *lines, ""])


def relay(**keys):
    return table("[[relay]]", **keys)


def write_site(folder, *tables):
    path = folder / "site.toml"
    path.write_text(MACHINE + "".join(tables))
    return path
