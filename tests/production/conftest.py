from tests.service.conftest import (  # noqa: F401
    connect,
    desk,
    embedded_environment,
    empty_desk,
    open_desk,
    stack,
    trained_desk,
)
