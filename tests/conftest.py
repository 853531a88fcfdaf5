import os

# Set before anything imports Matplotlib, and inherited by the scripts that tests start.
os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config):
    config.addinivalue_line("markers", "kernels: runs again on every other kernel variant that the machine has")
    # First in the list, so that the exceptions made in pyproject.toml still win.
    config.getini("filterwarnings").insert(0, "error")
