"""Finding and opening models. The hub here is a small server of the test's own."""

import hashlib
import json
import pickle
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlparse

import huggingface_hub.constants
import pytest
import safetensors.torch
import torch

import nmt
from nmt.base import huggingface
from tests.pretrained.support import tuning_settings

OLD, NEW = "a" * 40, "b" * 40


@pytest.fixture
def folder(tiny_pretrained, tmp_path):
    return shutil.copytree(tiny_pretrained("marian").removeprefix("hf:"), tmp_path / "model")


@pytest.fixture
def hub(folder, tmp_path, monkeypatch):
    """A hub that has `folder` as org/model, at the commit `hub.head`. `hub.sent` lists the files that it has sent."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = unquote(urlparse(self.path).path)
            commit = next((commit for commit in (OLD, NEW) if commit in path), server.head)
            if "org/gated" in path:
                return self.reply(403, b"", {"X-Error-Code": "GatedRepo"})
            if "org/model" not in path:
                return self.reply(404, b"", {"X-Error-Code": "RepoNotFound"})
            if "/v9" in path:
                return self.reply(404, b"", {"X-Error-Code": "RevisionNotFound"})
            files = sorted(folder.iterdir())
            if "/tree/" in path:
                tree = [{"type": "file", "path": f.name, "size": f.stat().st_size, "oid": self.tag(f)} for f in files]
                return self.reply(200, json.dumps(tree).encode(), {})
            if path.startswith("/api/"):
                info = {"id": "org/model", "sha": commit, "siblings": [{"rfilename": file.name} for file in files]}
                return self.reply(200, json.dumps(info).encode(), {})
            file = folder / path.rpartition("/")[2]
            server.sent.append(file.name)
            return self.reply(200, file.read_bytes(), {"X-Repo-Commit": commit, "ETag": f'"{self.tag(file)}"'})

        do_HEAD = do_GET

        def tag(self, file):
            return hashlib.sha1(file.read_bytes()).hexdigest()

        def reply(self, status, body, headers):
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.head = OLD
    server.sent = []
    address = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(huggingface_hub.constants, "ENDPOINT", address)
    template = address + "/{repo_id}/resolve/{revision}/{filename}"
    monkeypatch.setattr(huggingface_hub.constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    huggingface._download_description.cache_clear()
    yield server
    huggingface._download_description.cache_clear()
    server.shutdown()
    server.server_close()


def edit_config(folder, **changes):
    file = folder / "config.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_a_run_records_its_revision_and_resumes_with_it_when_the_hub_has_moved_on(hub, tmp_path, caplog):
    settings = tuning_settings(tmp_path, "hf:org/model", train={"max_steps": 1})
    run = nmt.train(**settings).path
    assert f"init: hf:org/model@{OLD}" in (run / "config.yaml").read_text()
    assert nmt.load(run).info.origin.revision == OLD
    hub.head = NEW
    huggingface._download_description.cache_clear()
    assert nmt.load("hf:org/model").info.origin.revision == NEW
    shutil.rmtree(run / "best")
    assert nmt.load(nmt.train(**settings).path).info.origin.revision == OLD


def test_without_a_network_the_cache_serves(hub, monkeypatch):
    nmt.load("hf:org/model")
    huggingface._download_description.cache_clear()
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    assert nmt.load("hf:org/model").info.tgt_lang == "de"
    with pytest.raises(nmt.UserError, match="hf:org/other is not in the cache, and the hub cannot be reached"):
        nmt.load("hf:org/other")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("org/gated", "is gated; accept its terms"),
        ("org/nothing", "the hub offers no such model; check the name"),
        ("not a/valid/name", "the hub offers no such model"),
        ("org/model@v9", "has no such revision"),
        ("./nothing", "is not a folder"),
    ],
)
def test_a_model_that_cannot_be_had_gets_one_line(hub, name, message):
    with pytest.raises(nmt.UserError, match=f"^hf:{name} .*{message}"):
        nmt.load(f"hf:{name}")


def test_an_unsupported_model_is_refused_before_its_weights_are_downloaded(hub, folder):
    edit_config(folder, model_type="llama")
    with pytest.raises(nmt.UserError, match="of the type llama, which is not supported; choose a Marian"):
        nmt.load("hf:org/model")
    assert set(hub.sent) == {"config.json"}


def test_a_model_whose_prompt_is_not_known_is_refused_before_its_weights_are_downloaded(hub, folder, tiny_pretrained):
    shutil.rmtree(folder)
    shutil.copytree(tiny_pretrained("t5").removeprefix("hf:"), folder)
    edit_config(folder, task_specific_params=None)
    hub.head = "c" * 40  # The other tests have left references to their commits in the cache.
    with pytest.raises(nmt.UserError, match="does not say how"):
        nmt.load("hf:org/model", src_lang="en", tgt_lang="de")
    assert ("tokenizer.json" in hub.sent, "model.safetensors" in hub.sent) == (True, False)


def test_code_that_comes_with_a_model_is_never_run(folder, tmp_path):
    mark = tmp_path / "ran"
    (folder / "custom.py").write_text(f"open({str(mark)!r}, 'w')")
    edit_config(folder, auto_map={"AutoConfig": "custom.Config", "AutoModelForSeq2SeqLM": "custom.Model"})
    expected = nmt.load(f"hf:{folder}").score_pairs(["The man."], ["Der Mann."])
    assert not nmt.load(f"hf:{folder}").model.network.use_kernels

    weights = safetensors.torch.load_file(folder / "model.safetensors")
    torch.save(weights, folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()
    assert nmt.load(f"hf:{folder}").score_pairs(["The man."], ["Der Mann."]) == expected

    class Touches:
        def __reduce__(self):
            return Path.touch, (mark,)

    (folder / "pytorch_model.bin").write_bytes(pickle.dumps(Touches(), protocol=2))
    with pytest.raises(nmt.UserError, match="damaged or hold code"):
        nmt.load(f"hf:{folder}")
    assert not mark.exists()


def test_an_incomplete_folder_is_refused(folder):
    with pytest.raises(nmt.UserError, match=f"for a Hugging Face model, write hf:{folder}"):
        nmt.load(folder)
    weights = safetensors.torch.load_file(folder / "model.safetensors")
    del weights["model.encoder.layers.0.fc1.weight"]
    safetensors.torch.save_file(weights, folder / "model.safetensors")
    with pytest.raises(nmt.UserError, match=r"lacks 1 of its weights, such as .*fc1"):
        nmt.load(f"hf:{folder}")
    for name, message in [("source.spm", "cannot be opened"), ("model.safetensors", "no weights"), ("config.json", "")]:
        (folder / name).unlink()
        with pytest.raises(nmt.UserError, match=message or "no readable config"):
            nmt.load(f"hf:{folder}")


def test_without_the_extra_one_line_names_it(monkeypatch):
    monkeypatch.setattr(huggingface, "find_spec", lambda name: None)
    for use in (lambda: nmt.load("hf:org/model"), lambda: nmt.score(["a"], ["a"], metrics=["bertscore"])):
        with pytest.raises(nmt.UserError, match=r"pip install '\.\[pretrained\]'"):
            use()
