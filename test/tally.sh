#!/bin/sh
# Runs suites, shows all but their passes, and ends with the count. A suite prints a line for each
# test: `ok NAME`, `FAIL NAME` or `skip NAME: why`. VERBOSE=1 shows the passes too.
set -u
unset MAKEFLAGS MAKELEVEL MFLAGS

for suite in "$@"; do
    # shellcheck disable=SC2086 # The runner is a command with its arguments.
    case $suite in
    *.sh) "$suite" ;;
    *) ${TEST_RUNNER:-} "$suite" ;;
    esac 2>&1 </dev/null || echo "suite $suite failed"
done | {
    passed=0 failed=0 skipped=0 failed_before=0 hundreds=0 last_skip=
    while IFS= read -r line; do
        finished=$((passed + failed + skipped))
        if [ $((finished / 100)) -gt "$hundreds" ]; then
            hundreds=$((finished / 100))
            echo "... $finished tests done"
        fi
        case $line in
        "ok "*)
            passed=$((passed + 1))
            [ -n "${VERBOSE:-}" ] || continue
            ;;
        "skip "*)
            skipped=$((skipped + 1))
            # One line for a test, and not one for each of its sizes.
            [ "${line%%/*}" != "$last_skip" ] || [ -n "${VERBOSE:-}" ] || continue
            last_skip=${line%%/*}
            ;;
        "FAIL "*) failed=$((failed + 1)) ;;
        "suite "*" failed")
            # A suite that died without naming a test counts as one failure.
            [ "$failed" -gt "$failed_before" ] || failed=$((failed + 1))
            failed_before=$failed
            ;;
        esac
        printf '%s\n' "$line"
    done
    echo "$passed passed, $failed failed, $skipped skipped"
    [ "$failed" -eq 0 ] && [ "$passed" -gt 0 ]
}
