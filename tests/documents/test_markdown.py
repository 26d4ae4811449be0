import re

import pytest
from markdown_it import MarkdownIt

from nmt import UserError
from tests.documents.support import GERMAN, translated

# What is between « and » is to be translated.
PAGE = """---
title: the dog
---
# «The dog» {#the-dog}

«cat»
===

«The» **«red»** [«dog»](the/dog.md "«dog»") «sees» `the cat` «and» <https://dog.org> «and» $dog$.[^dog]
«Page»

> [!NOTE]
> «The dog runs».

::: dog
«The dog» :dog: <span translate="no">dog</span> «runs».
:::

«dog»
: «The cat»

- [x] «cat» ![«red dog»](dog.png "«The dog»")
  1. «dog»

| «dog» | «cat» |
|---|---|
| «The» `a\\|dog` | <kbd>dog</kbd> «runs» |

```dog
the dog
```

    the dog

<p align="center">«The dog»</p>

[^dog]: «The dog runs».

[cat]: the/cat
"""


def test_structure_links_code_and_front_matter_are_kept():
    before = PAGE.replace(".[^dog]\n", ".[^dog]  \n")
    after = re.sub("«.*?»", lambda part: re.sub(r"\w+", lambda word: GERMAN[word[0]], part[0]), before)
    assert translated("a.md", re.sub("[«»]", "", before)) == re.sub("[«»]", "", after)


def test_a_wrapped_paragraph_is_translated_whole_and_wrapped_again():
    seen = []
    output = translated("a.md", "> - The red dog sees\n>   the cat and runs.\n", seen=seen)
    assert (output, seen) == (
        "> - Der rote Hund\n>   sieht der Katze\n>   und rennt.\n",
        ["The red dog sees the cat and runs."],
    )


def test_a_link_that_is_named_by_its_text_keeps_its_address():
    assert translated("a.md", "The [cat] runs\n\n[cat]: x\n") == "Der [Katze][cat] rennt\n\n[cat]: x\n"


@pytest.mark.parametrize(
    "text", ["# *a* <b> [c](d) `e` &amp; | \\", "1. a", "- a", "> a", "---", "```", "[a]: b", "<div"]
)
@pytest.mark.parametrize("page", ["dog", "| dog |\n|---|"])
def test_what_a_model_says_stays_text(page, text):
    tokens = MarkdownIt().enable("table").parse(translated("a.md", page, {"dog": text}))
    assert [(child.type, child.content) for token in tokens for child in token.children or []] == [("text", text)]


@pytest.mark.parametrize("quotes", ['"dog"', "'dog'", "(dog)"])
def test_a_translated_title_stays_the_title(quotes):
    title = 'a "b") \\ &amp;'
    [_, inline, _] = MarkdownIt().parse(translated("a.md", f"[cat](<a b> {quotes})", {"dog": title}))
    assert inline.children[0].attrs == {"href": "a%20b", "title": title}


def test_nesting_past_the_limit_is_refused():
    with pytest.raises(UserError, match=r"a\.md line 2 nests 50 deep"):
        translated("a.md", "\n" + "> " * 500 + "dog")
