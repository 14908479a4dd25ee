import pytest

import rdvopt


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Save a text under a name, and read its orbits."""
    folder = tmp_path_factory.mktemp("orbits")

    def read(text, encoding="utf-8", name="orbits.txt", **choices):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return rdvopt.read_orbits(folder / name, **choices)

    return read
