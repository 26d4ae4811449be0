"""A server of the chat API on this machine, whose answers a test chooses."""

import json
import re
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import NamedTuple

WORDS = {"dog": "Hund", "cat": "Katze", "runs": "rennt", "sleeps": "schläft", "The": "Der", "the": "den"}


class Reply(NamedTuple):
    status: int
    body: object = ""
    headers: tuple = ()


def completion(content, finish_reason="stop", **message):
    return Reply(200, {"choices": [{"message": {"content": content, **message}, "finish_reason": finish_reason}]})


def word_by_word(sentence):
    return re.sub(r"\w+", lambda match: WORDS.get(match[0], match[0]), sentence)


class ChatServer:
    """`answer` takes the sentence of a prompt, and returns a text or a `Reply`. None drops the connection."""

    def __init__(self):
        self.answer = word_by_word
        self.bodies, self.headers, self.paths, self.sentences = [], [], [], []
        chat = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                sentence = body["messages"][-1]["content"].split("\n")[-2].partition(": ")[2]
                chat.bodies.append(body)
                chat.headers.append(self.headers)
                chat.paths.append(self.path)
                chat.sentences.append(sentence)
                if (reply := chat.answer(sentence)) is not None:
                    with suppress(OSError):  # The client has given up.
                        self.send(completion(reply) if isinstance(reply, str) else reply)

            def send(self, reply):
                content = (reply.body if isinstance(reply.body, str) else json.dumps(reply.body)).encode()
                self.send_response(reply.status)
                for name, value in (("Content-Length", len(content)), *reply.headers):
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 64

        self._server = Server(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/v1"
        Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    @property
    def prompts(self):
        return [body["messages"][-1]["content"] for body in self.bodies]

    def fail_on(self, word, reply):
        self.answer = lambda sentence: reply if word in sentence else word_by_word(sentence)

    def close(self):
        self._server.shutdown()
        self._server.server_close()
