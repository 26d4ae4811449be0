import asyncio
import os

import pytest

from nmt.documents.document import SourceFile
from nmt.serving.document_work import DocumentWork, Source


def niceness(_sources):
    return os.nice(0)


@pytest.mark.skipif(not hasattr(os, "nice") or os.nice(0) > 10, reason="the priority cannot be lowered")
@pytest.mark.parametrize(("size", "steps"), [(10, 0), (1_000_000, 5)])
def test_only_a_large_upload_gives_way_to_other_work_and_not_so_far_that_it_starves(size, steps):
    source = Source(SourceFile("a.txt", b"a" * size, "en", "de"), "text")
    assert asyncio.run(DocumentWork()._run(niceness, [source])) == os.nice(0) + steps
