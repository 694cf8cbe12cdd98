name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      # Debian, because Ubuntu has Chromium only as a snap.
      image: python:3.11-bookworm
      # The tests need `unshare` for a network namespace, IPv6 on loopback, and orphans to be reaped.
      options: --cap-add SYS_ADMIN --sysctl net.ipv6.conf.all.disable_ipv6=0 --init
    env:
      STREAMTAG_TEST_TIMEOUT_FACTOR: "2"
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Let the tests run git in a checkout that another user owns
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run
