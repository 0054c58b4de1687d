# This workflow has not been run.
name: Site

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install . -r docs/requirements.txt -C cmake.define.EXPFA_HOST_ONLY=ON
      - run: bash .ci/site build/site
      - uses: actions/upload-artifact@v6
        with:
          name: site
          path: build/site
