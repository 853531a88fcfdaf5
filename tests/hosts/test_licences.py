"""The installed package states the licence of all that it holds."""

from importlib import metadata, resources

import pytest

# An SPDX name, and the words by which a text under that licence is known.
MARKS = {"BSD-3-Clause": "BSD 3-Clause", "BSL-1.0": "Boost Software License", "SunPro": "Developed at SunPro"}


@pytest.mark.parametrize("name", MARKS)
def test_licences_of_the_headers(name):
    package = resources.files("tensortoc")
    assert any(MARKS[name] in path.read_text(encoding="utf-8") for path in (package / "include").rglob("*.hpp"))
    assert MARKS[name] in (package / "NOTICE").read_text(encoding="utf-8")
    assert name in metadata.metadata("tensortoc")["License-Expression"].split()


def test_notices_of_compiled_code():
    assert "Redistributions in binary form" in (resources.files("tensortoc") / "NOTICE").read_text(encoding="utf-8")
    assert "WITH GCC-exception" in metadata.metadata("tensortoc")["License-Expression"]
