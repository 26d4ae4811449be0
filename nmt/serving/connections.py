"""Ends the work on a request when its client has gone, or when the server will wait for it no longer."""

import asyncio

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class CancelAbandoned:
    """An ASGI middleware. Without it, a route runs to its end although nobody will get its reply."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST":
            await self._app(scope, receive, send)
            return
        body: asyncio.Queue[Message] = asyncio.Queue(1)
        has_replied = False

        async def listen() -> None:
            while (message := await receive())["type"] != "http.disconnect":
                await body.put(message)

        async def reply(message: Message) -> None:
            nonlocal has_replied
            has_replied = True
            await send(message)

        answering = asyncio.ensure_future(self._app(scope, body.get, reply))
        tasks = [answering, asyncio.ensure_future(listen())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            # The server is stopping. It would log a traceback for each request that ended in this exception.
            if not has_replied:
                await JSONResponse({"error": "the server has stopped; try again"}, 503)(scope, receive, send)
        finally:
            for task in tasks:
                task.cancel()
        if answering.done() and not answering.cancelled():
            answering.result()
