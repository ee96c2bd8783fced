# Sourced by the other scripts, with the extras that they need. Makes the virtual environment if it is
# missing, installs into it when pyproject.toml has changed, and sets $root and $python.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${JAXVBGF_VENV:-$root/.venv}
python=$venv/bin/python
# Bytecode is made as modules are first imported. Making all of it would double the time to install.
unset PYTHONDONTWRITEBYTECODE

if [ ! -x "$python" ]; then
  base=
  for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      base=$candidate
      break
    fi
  done
  [ -n "$base" ] || { echo "jaxvbgf needs Python 3.11 or later. Install it, or name it with PYTHON=." >&2; exit 1; }
  echo "Making a virtual environment in $venv" >&2
  "$base" -m venv "$venv" >&2 || { rm -f "$python"; exit 1; }
fi

if ! cmp -s "$root/pyproject.toml" "$venv/installed-$1.toml"; then
  echo "Installing jaxvbgf and its libraries; this takes about a minute, once" >&2
  "$python" -m pip install --disable-pip-version-check --no-compile --editable "$root[$1]" >"$venv/pip.log" 2>&1 ||
    { tail -n 20 "$venv/pip.log" >&2; exit 1; }
  cp "$root/pyproject.toml" "$venv/installed-$1.toml"
fi
