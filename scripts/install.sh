#!/bin/sh
# Install wledd as a system service on Debian, or remove it. See docs/install.md.
set -eu
# The daemon's own user must be able to read what root installs.
umask 022

venv=/opt/wledd
links=/usr/local/bin
packages='dbus kmod polkitd python3-evdev python3-systemd python3-venv systemd udev'
checkout=$(dirname "$(dirname "$(realpath "$0")")")

usage() {
  cat <<'END'
usage: install.sh [--wheels DIR] [--placeholder NAME]... [--placeholder-max N]
       install.sh --uninstall

--wheels DIR  take wledd and its dependencies from the wheels in DIR, with no package index
Further arguments go to `wledctl install`.
END
}

fail() {
  printf 'install.sh: %s\n' "$2" >&2
  exit "$1"
}

need_root() {
  [ "$(id -u)" = 0 ] || fail 1 "this changes system files; run it with sudo"
}

install_packages() {
  command -v apt-get >/dev/null ||
    fail 1 "this script needs apt; elsewhere, pip install 'PATH[system]' and run wledctl install"
  missing=
  for package in $packages; do
    status=$(dpkg-query --show --showformat '${db:Status-Status}' "$package" 2>/dev/null) || true
    [ "$status" = installed ] || missing="$missing $package"
  done
  [ -n "$missing" ] || return 0
  apt-get update
  # shellcheck disable=SC2086
  DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends $missing
}

pip_install() {
  "$venv/bin/python" -I -m pip install --quiet --disable-pip-version-check "$@"
}

install_program() {
  echo "installing wledd in $venv"
  # Debian's own Python, because python3-systemd and python3-evdev are built for it.
  "$venv/bin/python" -I -c 'import pip' 2>/dev/null ||
    /usr/bin/python3 -I -m venv --clear --system-site-packages "$venv"
  if [ -z "$wheels" ]; then
    pip_install "${checkout}[mqtt]"
  else
    # pip would keep an installed wledd that has the same version number.
    if [ -e "$venv/bin/wledd" ]; then
      pip_install --no-index --find-links "$wheels" --force-reinstall --no-deps wledd
    fi
    pip_install --no-index --find-links "$wheels" wledd
    if [ -n "$(find "$wheels" -maxdepth 1 -name 'paho_mqtt-*.whl')" ]; then
      pip_install --no-index --find-links "$wheels" 'wledd[mqtt]'
    fi
  fi
  mkdir -p "$links"
  ln -sf "$venv/bin/wledd" "$venv/bin/wledctl" "$links"
}

uninstall() {
  if [ -e "$venv/bin/wledctl" ]; then
    # By its path, since a virtualenv no longer finds its packages once Python has been upgraded.
    library=$(find "$venv/lib" -maxdepth 3 -name wledd -printf '%h\n' | sort -V | tail -n 1)
    PYTHONPATH=$library /usr/bin/python3 -P "$venv/bin/wledctl" uninstall
  fi
  for program in wledd wledctl; do
    if [ "$(readlink "$links/$program")" = "$venv/bin/$program" ]; then rm "$links/$program"; fi
  done
  rm -rf "$venv"
  echo "removed $venv and its links"
}

wheels=
case ${1:-} in
  -h | --help)
    usage
    exit
    ;;
  --uninstall)
    [ $# = 1 ] || fail 2 "--uninstall takes no other arguments"
    need_root
    uninstall
    exit
    ;;
  --wheels)
    [ -d "${2:-}" ] || fail 2 "--wheels needs a folder of wheels, not '${2:-}'"
    wheels=$(realpath -- "$2")
    shift 2
    ;;
esac

need_root
[ ! -e /usr/lib/python3/dist-packages/wledd/__init__.py ] ||
  fail 1 "wledd is installed as a package; upgrade that, or first run: apt remove wledd"
install_packages
install_program
exec "$venv/bin/wledctl" install "$@"
