name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # one check installs from this clone
      - uses: actions/setup-python@v5
        with:
          python-version: | # the last is python3
            3.15
            3.11
      - run: .ci/run
