import pytest

from msfilter.tables import read_observations


@pytest.fixture
def save(tmp_path):
    def to_file(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return to_file


@pytest.fixture
def read(save):
    return lambda content, names=("z",), **keys: read_observations(save(content), names, **keys)
