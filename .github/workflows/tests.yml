name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
  schedule: # A new release of a library can break an unchanged main.
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    steps:
      - name: Check out links as links, and text as it is
        run: |
          git config --global core.symlinks true
          git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - name: Provide a screen with OpenGL
        uses: pyvista/setup-headless-display-action@v3
        with:
          qt: true
          pyvista: false
      - run: python -m pip install --editable ".[dev]"
      - name: Lint
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          ruff check .
          ruff format --check .
          mypy
      # The tests on public data are skipped, as TEXDEN_DATA is not set.
      - run: python -m pytest --numprocesses 2

  newest:
    name: Newest Python and libraries
    runs-on: ubuntu-latest
    timeout-minutes: 45
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-name: newest
          # Raise this once onnxruntime and h5py have wheels for 3.15.
          create-args: --channel conda-forge python=3.14 pip
      - name: Provide a screen with OpenGL
        uses: pyvista/setup-headless-display-action@v3
        with:
          qt: true
          pyvista: false
      # Wheels only, since the install must need no compiler.
      - run: 'python -m pip install --only-binary :all: --editable ".[dev]"'
      - run: python -m pytest --numprocesses 2

  lowest:
    name: Files, on the lowest versions
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: uv venv
      - run: uv pip install --resolution lowest-direct --editable ".[vendor]"
      - run: uv pip install hypothesis lxml pytest pytest-timeout
      - run: .venv/bin/python -m pytest tests/files tests/test_io.py
