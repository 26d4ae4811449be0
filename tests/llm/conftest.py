import pytest

import nmt
from nmt.llm import client
from tests.llm.support import ChatServer


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("NMT_LLM_API_KEY", raising=False)
    monkeypatch.setattr(client, "_FIRST_PAUSE", 0.01)
    server = ChatServer()
    yield server
    server.close()


@pytest.fixture
def llm(server, tmp_path):
    """The settings that lead to the server, with a cache of the test's own."""
    return {"url": server.url, "cache_dir": str(tmp_path / "cache")}


@pytest.fixture
def load(llm):
    def load(name="llm:org/tiny:1b", src_lang="en", tgt_lang="de", glossary=None, memory=None, **settings):
        languages = {"src_lang": src_lang, "tgt_lang": tgt_lang}
        return nmt.load(name, **languages, glossary=glossary, memory=memory, llm=llm | settings)

    return load


@pytest.fixture
def arguments(llm):
    return ["checkpoint=llm:tiny", "src_lang=en", "tgt_lang=de", *(f"llm.{key}={value}" for key, value in llm.items())]
