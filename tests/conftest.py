import os
import signal
import sys

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("support")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=8)
settings.load_profile("seeded")
# pyproject.toml makes these warnings errors here. This does so in the programs that tests start.
os.environ["PYTHONWARNINGS"] = "error::DeprecationWarning,error::FutureWarning"
# A job in the background ignores Ctrl-C, and so would the programs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def no_figures_left_open():
    """Pyplot's figures would outlive a test, and which test comes next depends on the workers."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
