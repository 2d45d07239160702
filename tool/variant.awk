# Checks a file of config/, and prints its settings as CONFIG_NAME=value.
function refuse(cause) {
    printf "%s:%d: %s\n", FILENAME, FNR, cause >"/dev/stderr"
    failed = 1
}

{
    sub(/^\357\273\277/, "")
    if (/\r./) refuse("a line ends in CR alone; save the file with LF")
    sub(/#.*/, "")
    gsub(/^[ \t]+|[ \t\r]+$/, "")
    if ($0 == "") next
    if ($0 !~ /^CONFIG_[A-Z0-9_]+[ \t]*[:?]?=/) {
        refuse("expected CONFIG_NAME := value")
        next
    }
    name = value = $0
    sub(/[ \t]*[:?]?=.*/, "", name)
    sub(/^[^=]*=[ \t]*/, "", value)
    word = " " substr(name, 8) " "
    if (index(" " switches " ", word)) {
        if (value !~ /^(true|false)$/) refuse(name " must be true or false, not '" value "'")
    } else if (index(" " numbers " ", word)) {
        if (value !~ /^(0|[1-9][0-9]*)$/) refuse(name " must be a whole decimal number, not '" value "'")
    } else {
        refuse(name " is not a build option; see docs/building.md")
    }
    settings[name] = value
}

END {
    if (failed) exit 1
    for (name in settings) print name "=" settings[name]
}
