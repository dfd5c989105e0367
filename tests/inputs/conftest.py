import pytest


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file, by default one whose name gives no format away."""

    def write(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
