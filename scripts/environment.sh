# Sourced by scripts/run and scripts/test: makes .venv if it is missing, and puts it on the PATH.

root=$(cd "$(dirname "$0")/.." && pwd)
venv=$root/.venv

# Usage: install [EXTRA]. The copy of pyproject.toml marks an install that finished and is current.
install() {
    stamp=$venv/installed-${1:-base}.toml
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing into $venv. The first time takes a few minutes." >&2
        [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${1:+[$1]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    PATH=$venv/bin:$PATH
}

# The pages are tested in Chromium: the system's, else Debian's (as root), else Playwright's own.
install_browser() {
    for name in "${DIFFSYNTH_BROWSER:-chromium}" chromium-browser google-chrome; do
        command -v "$name" >/dev/null && return
    done
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        { apt-get update -qq && apt-get install -qq --no-install-recommends chromium; } >/dev/null &&
            return
    fi
    playwright install --only-shell chromium >&2 ||
        echo "No browser could be installed, so the tests of the pages will be skipped." >&2
}
