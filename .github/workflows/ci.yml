name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    name: Deno ${{ matrix.deno }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        deno: ["2.8.x", "2.x"]
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ matrix.deno }}
      - run: deno task check
      - run: deno task test
      - run: deno task test:jsr

  peers:
    name: Every test, with Debian's peers
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: node:22-bookworm
      # Tests make network namespaces, and use IPv6 on loopback.
      options: --init --privileged --sysctl net.ipv6.conf.all.disable_ipv6=0
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
        env:
          NETROLE_NO_SHARED: "1"
