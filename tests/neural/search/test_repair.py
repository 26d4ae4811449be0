import torch

from nmt.neural.search.repair import FollowingMatch, WithoutMatch
from nmt.neural.tokens import BOS, EOS, MARK_SHIFT, PAD, Mark


class Uniform:
    def start(self, source):
        return source

    def step(self, state, tokens):
        return torch.full((*tokens.shape, 10), 0.1).log()

    def reorder(self, state, rows):
        pass


def sources():
    """The first has no match. The second has `5 6 7`, whose last token is stale."""
    marked = [(4, Mark.SHARED), (EOS, 0), (5, Mark.WANTED), (6, Mark.UNLINKED), (7, Mark.STALE), (EOS, 0)]
    return torch.tensor([[4, 8, EOS, PAD, PAD, PAD], [token | mark << MARK_SHIFT for token, mark in marked]])


def test_only_the_next_token_of_a_match_is_rewarded_and_never_a_stale_one():
    model = FollowingMatch(Uniform())
    state = model.start(sources())
    first = model.step(state, torch.full((2, 1), BOS)).exp()
    assert (first > 0.11).nonzero().tolist() == [[1, 0, 5]]
    torch.testing.assert_close(first.sum(2), torch.ones(2, 1))
    model.reorder(state, torch.tensor([[1, 1, 1]]))
    assert (model.step(state, torch.tensor([[5, 6, 9]])).exp() > 0.11).nonzero().tolist() == [[0, 0, 6]]


def test_the_view_without_the_match_has_the_plain_source():
    assert WithoutMatch(Uniform()).start(sources())[:, :4].tolist() == [[4, 8, EOS, PAD], [4, EOS, PAD, PAD]]
