# Sourced by the scripts beside it: `prepare [EXTRA...]` makes .venv and keeps it in step.

root=$(CDPATH= cd -- "$(dirname "$0")/.." && pwd)
venv="$root/.venv"
# The install compiles nothing, to be quick, so Python must keep what it compiles later.
unset PYTHONDONTWRITEBYTECODE

prepare() {
    if ! "$venv/bin/python" -c "import pip" 2>/dev/null; then
        python=$(find_python)
        echo "Making $venv" >&2
        "$python" -m venv --clear "$venv"
    fi
    # The editable install links to each file, so edits show at once and only these need another.
    state=$(cd "$root" && {
        pwd
        cat setup.cfg pyproject.toml
        find imscore plugins etc twisted -type f ! -name '*.pyc' ! -name '.*' ! -name '*.cache' | sort
    } | cksum)
    is_linked || rm -f "$venv"/installed-*
    for part in imscore "$@"; do
        if [ "$(cat "$venv/installed-$part" 2>/dev/null)" != "$state" ]; then
            install "$@"
            break
        fi
    done
}

install() {
    echo "Installing imscore into $venv" >&2
    extras=$(IFS=,; echo "$*")
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
        --editable "$root${extras:+[$extras]}" >&2
    for part in imscore "$@"; do
        echo "$state" >"$venv/installed-$part"
    done
}

is_linked() {
    "$venv/bin/python" -I -c "import imscore" 2>/dev/null
}

find_python() {
    for name in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
        if "$name" -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "imscore needs Python 3.11 or later; install it, or name it in PYTHON." >&2
    return 1
}
