import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from nmt import UserError
from nmt.corpus import multi30k
from nmt.corpus.prepared import build_corpus
from nmt.corpus.settings import DataSettings
from nmt.corpus.sources import resolve_data


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serves a folder on loopback, and gives downloads an empty cache."""
    monkeypatch.setattr(multi30k, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []

    def start(folder):
        servers.append(HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """Stand-ins for the French and Czech files, with their checksums pinned."""
    (tmp_path / "mirror/raw").mkdir(parents=True)
    pinned = ""
    for name in (f"raw/{stem}.{lang}.gz" for stem in ("train", "val", "test_2016_flickr") for lang in ("fr", "cs")):
        (tmp_path / "mirror" / name).write_bytes(content := gzip.compress(name.encode()))
        pinned += f"{hashlib.sha256(content).hexdigest()}  {name}\n"
    (tmp_path / "pinned").write_text(pinned)
    monkeypatch.setattr(multi30k, "CHECKSUMS", tmp_path / "pinned")
    return tmp_path / "mirror"


def french_czech(url):
    return DataSettings(builtin="multi30k", src_lang="fr", tgt_lang="cs", url=url)


def test_files_are_downloaded_once_and_again_if_damaged(serve, mirror):
    url = serve(mirror)
    source, target = map(Path, resolve_data(french_czech(url)).train)
    (mirror / "raw/train.fr.gz").unlink()
    target.write_text("damaged")
    resolve_data(french_czech(url))
    assert [gzip.decompress(path.read_bytes()) for path in (source, target)] == [b"raw/train.fr.gz", b"raw/train.cs.gz"]


@pytest.mark.parametrize(("content", "message"), [(b"<html>sign in</html>", "SHA-256"), (None, "404")])
def test_a_bad_download_keeps_nothing(serve, mirror, tmp_path, content, message):
    file = mirror / "raw/train.fr.gz"
    file.write_bytes(content) if content else file.unlink()
    with pytest.raises(UserError, match=f"{message}.*data.dir"):
        resolve_data(french_czech(serve(mirror)))
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize("builtin", ["multi30k", "multi30k_tok"])
def test_the_real_files_match_the_pinned_checksums(serve, public_data, tmp_path, builtin):
    data = DataSettings(builtin=builtin, src_lang="en", tgt_lang="de", url=serve(public_data / "multi30k"))
    corpus = build_corpus(resolve_data(data), tmp_path / "prepared")
    assert corpus.sizes == {"train": 28995, "valid": 1014, "test": 1000}
