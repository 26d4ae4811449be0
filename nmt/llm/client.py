"""Speaks OpenAI's chat API: sends prompts side by side, waits while the server is busy, and caches what is usable."""

import hashlib
import ipaddress
import json
import os
import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

import urllib3
from platformdirs import user_cache_path
from urllib3.exceptions import HTTPError, InvalidHeader, ProtocolError, ReadTimeoutError, SSLError

from nmt.base.errors import UserError, required
from nmt.base.logs import log
from nmt.base.version import VERSION
from nmt.llm.cache import AnswerCache
from nmt.llm.errors import AnswerError, RemoteError, quoted
from nmt.translation.settings import LLM_KEY_VARIABLE, LlmSettings

_PATH = "/chat/completions"
_SECONDS_TO_CONNECT = 15
_FIRST_PAUSE = 1.0  # in seconds, as are the next four
_LONGEST_PAUSE = 60.0
_LONGEST_RETRY_AFTER = 600.0
_GRACE_AFTER_INTERRUPT = 10.0
_LOG_INTERVAL = 15.0
_QUOTED_CHARACTERS = 200
# The first is OpenAI's word for an answer that the model has ended itself. Other servers have the others.
_COMPLETE = ("stop", "eos", "eos_token", "end_turn", "stop_sequence", "")
# With these statuses a server rejects one prompt, for its length or by a filter.
_ABOUT_THE_PROMPT = (400, 413, 422)


class _StoppedError(Exception):
    """A request was given up, because another has failed or the user has interrupted."""


class Client:
    """One model at one address. Opening it sends nothing."""

    def __init__(self, model: str, settings: LlmSettings) -> None:
        self.settings = settings
        self._model = model
        base = required(settings.url, "llm.url=ADDRESS, such as http://localhost:8080/v1; there is no default")
        self._url = base.rstrip("/").removesuffix(_PATH) + _PATH
        self._key = _read_key(base)
        headers = {"User-Agent": f"nmt/{VERSION}"} | ({"Authorization": f"Bearer {self._key}"} if self._key else {})
        timeout = urllib3.Timeout(connect=_SECONDS_TO_CONNECT, read=settings.timeout)
        self._pool = urllib3.PoolManager(headers=headers, maxsize=settings.requests, timeout=timeout, retries=False)
        folder = Path(settings.cache_dir).expanduser() if settings.cache_dir else user_cache_path("nmt") / "llm"
        self.cache = AnswerCache(folder) if settings.cache else None
        self._has_answered = False
        self._quiet_until = 0.0

    def translate(self, prompts: Sequence[str], read: Callable[[int, str, Callable[[str], str]], str]) -> list[str]:
        """Return a translation for each prompt, or raise the failure of the first that has none.

        `read` takes a prompt's position, its answer and a function that asks further. It returns the translation.
        """
        keys = list(map(self._cache_key, prompts))
        found = self.cache.find(set(keys)) if self.cache else {}
        stop = Event()

        def fetch(position: int) -> None:
            try:
                text = read(position, self._ask(prompts[position], stop), partial(self._ask, stop=stop))
            except AnswerError as error:
                error.position = position
                raise
            found[keys[position]] = text
            if self.cache:
                self.cache.store(keys[position], text)

        first_with_key = {key: position for position, key in reversed(list(enumerate(keys))) if key not in found}
        tasks = [partial(fetch, position) for position in sorted(first_with_key.values())]
        _run_side_by_side(tasks, self.settings.requests, stop)
        return [found[key] for key in keys]

    def _body(self, prompt: str) -> dict[str, Any]:
        """Some models take no system message. Some refuse a temperature or a limit, so these can be left out."""
        options = {"temperature": self.settings.temperature, "max_tokens": self.settings.max_tokens}
        body = {"model": self._model, "messages": [{"role": "user", "content": prompt}], "stream": False}
        return body | {name: value for name, value in options.items() if value is not None}

    def _cache_key(self, prompt: str) -> bytes:
        """A complete answer is the same under any limit, so raising that after a cut-off costs nothing more."""
        request = [self._url, self._body(prompt) | {"max_tokens": None}]
        return hashlib.sha256(json.dumps(request, sort_keys=True).encode()).digest()

    def _ask(self, prompt: str, stop: Event) -> str:
        """Return the text of a complete answer."""
        response = self._post(self._body(prompt), stop)
        if response.status != 200:
            raise self._rejection(response)
        try:
            choice = response.json()["choices"][0]
            content, refusal = choice["message"].get("content") or "", choice["message"].get("refusal")
            if not isinstance(content, str):
                content = "".join(part["text"] for part in content if part["type"] == "text")
        except (ValueError, LookupError, TypeError, AttributeError):
            raise RemoteError(
                f"{self._url} answers {self._said(response)}, which is no chat completion; check llm.url"
            ) from None
        reason = str(choice.get("finish_reason") or "").lower()
        if refusal or reason == "content_filter":
            raise AnswerError(f"is a refusal, {self._quoted(str(refusal or reason))}")
        if reason == "length":
            raise AnswerError("is cut off", "raise llm.max_tokens or the server's limit")
        if reason not in _COMPLETE:
            raise AnswerError(f"is cut off, for the reason {self._quoted(reason)}", "run the command again")
        if len(self._key) >= 16 and self._key in content:  # A shorter one, such as "ollama", may be a word.
            raise AnswerError("holds the key", "check llm.url")
        return content

    def _post(self, body: dict[str, Any], stop: Event) -> urllib3.BaseHTTPResponse:
        """Send a request until its server has time. No redirect is followed, so the text goes nowhere else."""
        attempt = 0
        while True:
            pause = min(_LONGEST_PAUSE, _FIRST_PAUSE * 2 ** min(attempt, 30)) * random.uniform(1, 1.25)
            try:
                response = self._pool.request("POST", self._url, json=body, redirect=False)
            except ReadTimeoutError:
                # The server may be working on it still, and would be paid twice.
                raise RemoteError(
                    f"{self._url} has not answered in {self.settings.timeout:g} s; "
                    "raise llm.timeout, or lower llm.requests"
                ) from None
            except HTTPError as error:
                problem = f"cannot be reached, {self._quoted(str(error.__cause__ or error))}"
                # An address that has never answered is more likely wrong than busy.
                if isinstance(error, SSLError) or not (self._has_answered or isinstance(error, ProtocolError)):
                    raise RemoteError(f"{self._url} {problem}; start the server, or check llm.url") from None
            else:
                self._has_answered = True
                if response.status not in (408, 429) and response.status < 500:
                    return response
                problem = f"answers {response.status}, {self._said(response)}"
                with suppress(InvalidHeader):
                    pause = max(pause, urllib3.Retry().get_retry_after(response) or 0)
            attempt += 1
            if attempt > self.settings.retries or pause > _LONGEST_RETRY_AFTER:
                when = f"in {pause / 60:,.0f} minutes" if pause > _LONGEST_RETRY_AFTER else "later"
                raise RemoteError(f"{self._url} {problem}, at try {attempt}; run the command again {when}")
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _LOG_INTERVAL
                log.info(f"{self._url} {problem}; trying again in {pause:.0f} s")
            if stop.wait(pause):
                raise _StoppedError

    def _rejection(self, response: urllib3.BaseHTTPResponse) -> RemoteError:
        status, said = response.status, self._said(response)
        if status in _ABOUT_THE_PROMPT:
            # Some reasoning models take neither.
            refused = [name for name in ("temperature", "max_tokens") if name in said and name in self._body("")]
            if not refused:
                return AnswerError(f"is the error {status}, {said}")
            remedy = f"change llm.{refused[0]}, or leave it to the server with llm.{refused[0]}=null"
        elif status in (401, 403):
            remedy = f"{'check' if self._key else 'set'} the key in the environment variable {LLM_KEY_VARIABLE}"
        elif location := response.get_redirect_location():
            said = f"a redirect to {self._quoted(location.partition('?')[0])}"
            remedy = "if you trust that address, give it as llm.url"
        else:
            remedy = f"check llm.url, which mostly ends in /v1, and the name {self._model}"
        return RemoteError(f"{self._url} answers {status}, {said}; {remedy}")

    def _said(self, response: urllib3.BaseHTTPResponse) -> str:
        """Return the server's own words for what went wrong."""
        said = response.data.decode(errors="replace") or response.reason or ""
        with suppress(ValueError):
            said = json.loads(said)
        while isinstance(said, dict) and (name := next(filter(said.get, ("error", "message", "detail")), None)):
            said = said[name]
        return self._quoted(str(said))

    def _quoted(self, text: str) -> str:
        """A server may repeat the key that it rejects."""
        return quoted(text.replace(self._key, "[key]") if self._key else text, _QUOTED_CHARACTERS)


def _read_key(url: str) -> str:
    """Only our own variable is read. A key that is set for another program is not meant for this address."""
    key = os.environ.get(LLM_KEY_VARIABLE, "").strip()
    if not (key.isascii() and key.isprintable()):
        raise UserError(f"{LLM_KEY_VARIABLE} has a character that no key has; set it again")
    address = urlsplit(url)
    is_local = address.hostname == "localhost"
    with suppress(ValueError):
        is_local = ipaddress.ip_address(address.hostname or "").is_loopback
    if key and address.scheme == "http" and not is_local:
        log.warning(
            f"the key in {LLM_KEY_VARIABLE} goes to {address.hostname} unencrypted; use https if the server has it"
        )
    return key


def _run_side_by_side(tasks: Sequence[Callable[[], None]], count: int, stop: Event) -> None:
    """Run the tasks in order on `count` threads. After a failure or Ctrl-C, only those under way are finished.

    A `ThreadPoolExecutor` would keep the program from ending for as long as a server is silent.
    """
    waiting = deque(enumerate(tasks))
    errors: dict[int, Exception] = {}

    def work(done: Future[None]) -> None:
        with suppress(IndexError):  # No task is left.
            while not stop.is_set():
                index, task = waiting.popleft()
                try:
                    task()
                except _StoppedError:
                    break
                except Exception as error:
                    errors[index] = error
                    stop.set()
        done.set_result(None)

    workers: list[Future[None]] = []
    try:
        for _ in range(min(count, len(tasks))):
            workers.append(Future())
            Thread(target=work, args=workers[-1:], daemon=True).start()
        logging_time = time.monotonic() + _LOG_INTERVAL
        while running := wait(workers, 0.5).not_done:  # On Windows, Ctrl-C does not end a wait.
            if time.monotonic() >= logging_time:
                logging_time += _LOG_INTERVAL
                log.info(
                    f"The language model has answered {len(tasks) - len(waiting) - len(running):,} of {len(tasks):,}"
                )
    except KeyboardInterrupt:
        stop.set()
        log.info("Waiting a moment for the answers that are under way; Ctrl-C again drops them")
        wait(workers, _GRACE_AFTER_INTERRUPT)
        raise
    if errors:
        raise errors[min(errors)]
