import re

import pytest
from markdown_it import MarkdownIt

from nmt import UserError
from tests.documents.support import GERMAN, assert_translates_marked, skipped_prose, translated, written_with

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
def test_a_translation_stays_text(page, text):
    tokens = MarkdownIt().enable("table").parse(written_with("a.md", page, text))
    assert [(child.type, child.content) for token in tokens for child in token.children or []] == [("text", text)]


@pytest.mark.parametrize("quotes", ['"dog"', "'dog'", "(dog)"])
def test_a_translated_title_stays_the_title(quotes):
    title = 'a "b") \\ &amp;'
    [_, inline, _] = MarkdownIt().parse(translated("a.md", f"[cat](<a b> {quotes})", {"dog": title}))
    assert inline.children[0].attrs == {"href": "a%20b", "title": title}


def test_nesting_past_the_limit_is_refused():
    with pytest.raises(UserError, match=r"a\.md line 2 nests 50 deep"):
        translated("a.md", "\n" + "> " * 500 + "dog")


@pytest.mark.parametrize(
    "page",
    [
        ":::tip\n«a»\n:::\n\n:::warning[«b»]{.c}\n\n«d»\n\n:::\n::: details «e f»\n«g»\n:::",
        '::: {.note title="«a»"}\n«b»\n:::\n\n:::{admonition} «c»\n:class: tip\n\n«d»\n:::',
        '!!! note inline "«a» *«b»*"\n    «c»\n\n        code\n\n    - «d»\n«e»',
        '???+ tip\n\n    «f»\n\n=== "«g»"\n    «h»',
        '1. «a»\n\n    !!! tip "«b»"\n        «c»\n\n> !!! note\n>     «d»',
        '/// note | «a»\n«b»\n///\n\n> [!tip]- «c»\n> «d»\n\n{% tab title="«e»" %}\n«f»\n{% endtab %}',
        '- «a»\n  <div title="«b»">\n    «c»\n  </div>\n- <p>«d»</p>',
        "> 1. <pre>\n>    a\n>\n>      b</pre><p>«c»</p>\n>\n> <img src=a>\n> «d»",
    ],
)
def test_markers_stay_and_titles_and_bodies_are_translated(page):
    assert_translates_marked("a.md", page)


def test_a_title_cannot_end_its_marker():
    assert written_with("a.md", '!!! note "a"\n:::tip[b]', 'x"]') == "!!! note \"x')\"\n:::tip[x')]"


def test_a_heading_that_is_linked_to_keeps_its_anchor():
    page = (
        "# dog\n# dog\n# cat\n# The `a_b` café!\n# red {#red}\n[1](#dog-1) [2][] [3](#red)\n\n[2]: #the-a_b-caf%C3%A9"
    )
    assert translated("a.md", page).split("\n")[:5] == [
        *("# Hund", '# <a id="dog-1"></a>Hund', "# Katze"),
        *('# <a id="the-a_b-café"></a>Der `a_b` café!', "# rote {#red}"),
    ]


def test_what_stays_untranslated_is_listed():
    page = '---\ntitle: one two\n---\n`three four` <img alt="five six"> <!-- a note -->'
    page += '\n\n    more code\n\n[a]: b "A title"'
    assert skipped_prose("a.md", page) == {
        **{"one two": "front matter", "three four": "code", "more code": "code", "five six": "attributes of tags"},
        **{"a note": "comments", "A title": "titles in the definitions of links"},
    }
