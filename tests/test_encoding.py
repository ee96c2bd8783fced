import io
import sys

import pytest

from jaxvbgf.encoding import for_stdout


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "ΔAIC ≥ 2, φ′, χ², Tromsø, 湖"),
        ("cp1252", r"DeltaAIC >= 2, phi', chi², Tromsø, \u6e56"),
        ("ascii", r"DeltaAIC >= 2, phi', chi2, Troms\xf8, \u6e56"),
    ],
)
def test_what_a_stream_cannot_encode_is_spelled_out(monkeypatch, encoding, expected):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    assert for_stdout("ΔAIC ≥ 2, φ′, χ², Tromsø, 湖") == expected
