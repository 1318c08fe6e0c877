import pytest

from covarisk.core.threads import serial_blas


@pytest.fixture(autouse=True)
def one_blas_thread():
    """As in an answer. Idle BLAS threads spin, which takes a shared machine several times as long."""
    with serial_blas():
        yield
