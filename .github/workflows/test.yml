name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # Hosted runners show a network device that MPI cannot use.
  UCX_TLS: self,sm,tcp

jobs:
  conda-forge:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      # Only the program: make builds the environment.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: make test STACK=conda

  wheel:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make test-wheel
