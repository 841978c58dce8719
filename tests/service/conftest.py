import pytest

for package in ("fastapi", "uvicorn", "psutil"):
    pytest.importorskip(package)


@pytest.fixture(scope="session")
def service():
    from tests.service.support import Service

    with Service() as running:
        yield running
