from io import BytesIO
from itertools import product
from random import Random

import pytest

from boxnet.media.geometry import Geometry
from boxnet.media.hashes import verify_page
from server.hash_file import HashFileWriter, preload_page, read_hash_page


@pytest.mark.parametrize(("segments", "stripes"), [(1, 1), (1, 64), (33, 3), (161, 17), (200, 64)])
def test_a_preloaded_page_proves_every_stripe_with_one_read_for_each_level(segments, stripes):
    geometry, file, random = Geometry(128 * segments, 128, 1, stripes), BytesIO(), Random(1)
    writer = HashFileWriter(file, geometry)
    for _ in range(segments):
        writer.add_segment([random.randbytes(16) for _ in range(stripes)])
    root, data, reads = writer.finish(), file.getvalue(), []

    def read(start, length):
        reads.append(start)
        return data[start : start + length]

    pages = [preload_page(read, geometry, page) for page in range(geometry.pages)]
    for page, stripe in product(range(geometry.pages), range(stripes)):
        hash_page = read_hash_page(pages[page], geometry, stripe, page)
        assert verify_page(root, geometry, stripe, page, hash_page)
    assert len(reads) == geometry.pages * (1 + len(hash_page.proof) // 16)
