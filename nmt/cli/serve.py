"""`nmt serve`"""

from typing import Any

from nmt.cli.command import Command
from nmt.tasks import ServeSettings, serve


def run(values: dict[str, Any]) -> None:
    serve(**values)


COMMAND = Command("serve", {"serve": ServeSettings}, ("search",), run)
