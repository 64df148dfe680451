import pytest

from tests.cli.conftest import refused, separated, wav  # noqa: F401
from tests.voices.networks import small_network


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    return small_network(tmp_path_factory.mktemp("network") / "small.onnx")
