import os

import pytest

# Set before anything imports Matplotlib, and inherited by the scripts that tests start.
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def jax_float64():
    import jax

    jax.config.update("jax_enable_x64", True)  # the one switch that every supported version has
    yield
    jax.config.update("jax_enable_x64", False)
