"""The server's package holds the client, so the two must declare it alike."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
SERVER, CLIENT = (
    tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))
    for folder in (ROOT, ROOT / "client")
)


def test_the_server_has_the_version_and_the_dependencies_of_its_client():
    server, client = SERVER["project"], CLIENT["project"]
    assert server["version"] == client["version"]
    assert set(client["dependencies"]) <= set(server["dependencies"])


def test_the_image_is_given_every_package_of_the_wheel():
    copied = (ROOT / "Dockerfile").read_text()
    admitted = (ROOT / ".dockerignore").read_text().split()
    for package in SERVER["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        folder = package.removesuffix("/halfspace")
        assert f"COPY {folder} /source/{folder}\n" in copied and f"!{folder}" in admitted
