name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # Qt's libraries on Linux, and OpenGL on Windows.
      - uses: pyvista/setup-headless-display-action@v4
        with:
          qt: true
          pyvista: false
      - name: Test
        run: python scripts/test -m "not package"
        env:
          # The outside data is not distributed. Its tests fail where CI is true, and else skip.
          CI: "false"
      - name: Lint
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          source .venv/bin/activate
          ruff check
          ruff format --check
          mypy
          lint-imports
