# Runs the tests on Metal, DX12 and Vulkan, and builds the downloads of a tag.
# This file has only been checked with actionlint: it has not been run on GitHub.
name: Platforms

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-15, backend: metal }
          # This runner has no card, so its adapter is WARP.
          - { os: windows-2025, backend: dx12 }
          # scripts/test installs lavapipe here.
          - { os: ubuntu-24.04, backend: vulkan }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      WGPU_BACKEND: ${{ matrix.backend }}
      HALFPIPE_REQUIRE: '${{ matrix.backend }}:'
    steps:
      - uses: actions/checkout@v6
      - run: rustup update stable
      - name: The quick tests, which run every example
        run: scripts/test --no-fail-fast
      - name: Verify
        if: ${{ !cancelled() }}
        run: target/debug/halfpipe verify

  build:
    if: github.ref_type == 'tag'
    needs: test
    strategy:
      matrix:
        # The older Ubuntu gives programs that need an older C library.
        os: [macos-15, windows-2025, ubuntu-22.04]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v6
      - run: rustup update stable
      - name: The command and the WGSL
        run: scripts/package dist
      - name: The Python wheel
        run: pipx run maturin build --release --locked --out dist
      - uses: actions/upload-artifact@v6
        with:
          name: ${{ matrix.os }}
          path: dist

  release:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --generate-notes dist/*
        env:
          GH_TOKEN: ${{ github.token }}
