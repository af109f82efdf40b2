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
      - name: Measure, and check the bits of every kernel that is measured
        if: ${{ !cancelled() }}
        run: target/debug/halfpipe bench --values 1000000

  build:
    if: github.ref_type == 'tag'
    needs: test
    strategy:
      matrix:
        include:
          - { os: macos-15 }
          - { os: windows-2025 }
          # A program needs a C library as new as the one that it was linked with, and this one is old.
          - { os: ubuntu-24.04, container: 'almalinux:8', glibc: '2.28' }
    runs-on: ${{ matrix.os }}
    container: ${{ matrix.container }}
    steps:
      - name: Give the container the tools that a runner has
        if: matrix.container
        run: |
          dnf install --assumeyes binutils gcc git-core gzip python3.12-pip tar
          python3.12 -m pip install pipx
          curl --proto '=https' --fail --silent --show-error https://sh.rustup.rs | sh -s -- -y --profile minimal
          echo "$HOME/.cargo/bin" >> "$GITHUB_PATH"
      - uses: actions/checkout@v6
      - run: rustup update stable
      - name: The command and the WGSL
        run: scripts/package dist
      - name: The Python wheel
        run: pipx run maturin build --release --locked --out dist
      - name: The downloads need no newer C library
        if: matrix.glibc
        env:
          GLIBC: ${{ matrix.glibc }}
        run: |
          needed=$(objdump --dynamic-syms target/release/halfpipe | grep -oP 'GLIBC_\K[0-9.]+')
          test "$(printf '%s\n' "$needed" "$GLIBC" | sort --version-sort | tail -n 1)" = "$GLIBC"
          ls dist/*manylinux*.whl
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
