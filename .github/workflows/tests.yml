name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    name: ${{ matrix.env }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", env: "lint,types,docs" }
          - { python: "3.11", env: coverage }
          - { python: "3.12", env: "py312,slow" }
          - { python: "3.13", env: py313 }
          - { python: "3.14", env: py314 }
          - { python: "3.12", env: "lowest,notick" }
          - { python: "3.11", env: "crashes,kafka" }
          - { python: "3.11", env: operations }
          - { python: "3.11", env: spark }
          - { python: "3.11", env: browser }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/setup-java@v4
        if: matrix.env == 'spark'
        with:
          distribution: temurin
          java-version: "17"
      - run: sudo apt-get update -q && sudo apt-get install -qy logrotate prometheus prometheus-alertmanager
        if: matrix.env == 'operations'
      - run: pip install tox
      - run: tox -e ${{ matrix.env }} --skip-missing-interpreters false
