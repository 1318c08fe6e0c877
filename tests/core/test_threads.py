"""BLAS is held to one thread, whichever thread asks."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from covarisk.core.threads import serial_blas


def blas_threads_inside():
    with serial_blas():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_limit_holds_after_another_live_thread_has_used_it():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(blas_threads_inside).result() == {1}
        assert blas_threads_inside() == {1}
