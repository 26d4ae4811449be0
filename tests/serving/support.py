import json
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from tests.support import API_KEY

FORM = "application/x-www-form-urlencoded"
SENTENCE = "The man sees the dog."


def ask(url, body=None, path="/translate", content_type="application/json", **headers):
    """Return the status and the reply."""
    data = json.dumps({"api_key": API_KEY} | body).encode() if isinstance(body, dict) else body
    try:
        with urlopen(Request(url + path, data, {"Content-Type": content_type} | headers)) as response:
            return response.status, json.load(response)
    except HTTPError as error:
        return error.code, json.load(error)


def upload(url, name, content, key=API_KEY, **others):
    fields = [(f'name="{field}"', value) for field, value in ({"api_key": key} | others).items()]
    fields.append((f'name="file"; filename="{name}"', content))
    body = "".join(f"--cut\r\nContent-Disposition: form-data; {field}\r\n\r\n{value}\r\n" for field, value in fields)
    return ask(
        url,
        f"{body}--cut--\r\n".encode(errors="surrogateescape"),
        "/translate_file",
        "multipart/form-data; boundary=cut",
    )


def write_tmx(path, units, languages=("en", "de")):
    """Each unit is a source, a translation and perhaps a context."""
    body = ""
    for source, target, *context in units:
        sides = zip(languages, (source, target), strict=True)
        body += "<tu>" + "".join(f'<prop type="x-context">{name}</prop>' for name in context)
        body += "".join(f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in sides) + "</tu>\n"
    path.write_text(f'<tmx version="1.4"><header srclang="{languages[0]}"/><body>\n{body}</body></tmx>', "utf-8")
    return path
