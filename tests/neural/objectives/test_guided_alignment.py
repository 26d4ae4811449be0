import numpy as np

from nmt.neural.batching import NO_LINK, collate
from nmt.neural.tokens import pad_lists


def test_the_previous_link_skips_unlinked_tokens_and_stays_in_its_sentence():
    ids = pad_lists([[4, 5, 6, 7], [8]])
    links = np.array([[2, NO_LINK, NO_LINK, 0, 4], [NO_LINK, 1, 0, 0, 0]])
    assert collate(ids, ids, links=links).previous_links.tolist() == [NO_LINK, 2, 2, 2, 0, NO_LINK, NO_LINK]
