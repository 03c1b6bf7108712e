name: Test and publish

on:
  pull_request:
  push:
    branches: [main]
    tags: ["*"]

permissions: {}

concurrency:
  group: ${{ github.event_name == 'push' && 'pages' || github.ref }}

jobs:
  build:
    runs-on: ubuntu-24.04
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          fetch-depth: 0 # the site has a folder for every tag
          persist-credentials: false
      - run: make data
      - run: bash .ci/run
        env:
          IONMODELS_DATA: data/beattie2018
          IONMODELS_KEMP: data/kemp2021
          IONMODELS_MILNES: data/milnes
          IONMODELS_SODIUM: data/lei2025
      - if: github.event_name == 'push'
        run: make site
      - if: github.event_name == 'push'
        uses: actions/upload-pages-artifact@56afc609e74202658d3ffba0e8f6dda462b719fa # v3.0.1
        with:
          path: _site

  package:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, macos-15, windows-2025]
        versions:
          - { end: newest, python: "3.x" }
          - { end: lowest, python: "3.11" }
    runs-on: ${{ matrix.os }}
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: ${{ matrix.versions.python }}
      - run: python -m pip install uv==0.13.15
      - run: python scripts/run_tests_with.py "$END" --python python
        shell: bash
        env:
          END: ${{ matrix.versions.end }}

  publish:
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@d6db90164ac5ed86f2b6aed7e0febac5b3c0c03e # v4.0.5
