import warnings

import pytest

import subgroupreg as sgr


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    """A file that is read rightly and without a guess must not warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", sgr.SubgroupWarning)
        yield
