"""`nmt serve`"""

from typing import Any

from nmt.cli.command import Command
from nmt.serving.serve import serve
from nmt.serving.settings import ServeSettings


def run(values: dict[str, Any]) -> None:
    serve(**values)


COMMAND = Command("serve", {"serve": ServeSettings}, ("search",), run)
