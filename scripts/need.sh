#!/bin/sh
# Usage: need.sh TOOL...
# Installs those of the tools that are missing, and says so first.
set -eu
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin

say() { printf '%s\n' "$*" >&2; }
die() { say "$@"; exit 1; }
on_path() { command -v "$1" >/dev/null 2>&1; }
exists() { [ -e "$1" ]; }

present() {
    case $1 in
        clippy) cargo clippy --version ;;
        rustfmt) cargo fmt --version ;;
        postgres) on_path postgres || exists /usr/lib/postgresql/*/bin/postgres ;;
        venv) python3 -c 'import ensurepip, venv' ;;
        *) on_path "$1" ;;
    esac >/dev/null 2>&1
}

# Usage: package_for MANAGER TOOL
package_for() {
    case $1:$2 in
        apt-get:venv) echo python3-venv ;;
        pacman:python3 | pacman:venv) echo python ;;
        *:venv) echo python3 ;;
        apt-get:script) echo bsdutils ;;
        apk:script) echo util-linux-misc ;;
        dnf:script) echo /usr/bin/script ;;
        brew:node | brew:npm) echo node ;;
        *:node) echo nodejs ;;
        dnf:postgres) echo postgresql-server ;;
        *:postgres) echo postgresql ;;
        dnf:c++) echo gcc-c++ ;;
        brew:c++ | pacman:c++) echo gcc ;;
        *:c++) echo g++ ;;
        apt-get:h2load) echo nghttp2-client ;;
        *:h2load) echo nghttp2 ;;
        *:nm) echo binutils ;;
        *:dpkg-shlibdeps) echo dpkg-dev ;;
        *:systemd-analyze) echo systemd ;;
        *:systemd-nspawn) echo systemd-container ;;
        *:script | *:taskset) echo util-linux ;;
        *) echo "$2" ;;
    esac
}

find_manager() {
    for candidate in apt-get dnf pacman apk brew; do
        if on_path "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then
        "$@"
    elif on_path sudo; then
        sudo "$@"
    else
        die "That needs root, and there is no sudo. Have it installed, then try again."
    fi
}

apt_install() {
    # One unreachable source fails the update, though the others may have the packages.
    as_root apt-get update -qq || say "Going on with the package lists already here."
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "$@" || return

    for package in "$@"; do
        case $package in
            nginx | postgresql | docker-registry | haproxy)
                say "Turning off the service that the $package package adds: only its programs are needed."
                as_root update-rc.d "$package" disable && as_root service "$package" stop || return
                ;;
            caddy)
                say "Turning off the service that the caddy package adds: only its program is needed."
                [ ! -d /run/systemd/system ] || as_root systemctl disable --now caddy || return
                ;;
        esac
    done
}

# Usage: install_with MANAGER PACKAGE...
install_with() {
    case $1 in
        apt-get) shift; apt_install "$@" ;;
        dnf) shift; as_root dnf install -y "$@" ;;
        pacman) shift; as_root pacman -S --needed --noconfirm "$@" ;;
        apk) shift; as_root apk add "$@" ;;
        brew) shift; brew install "$@" ;;
    esac
}

add_rust_component() {
    on_path rustup || die "$1 is missing. Install it the way you installed Rust, then try again."
    say "$1 is missing. Installing it with rustup."
    rustup component add "$1"
}

missing=
for tool in "$@"; do
    if present "$tool"; then continue; fi
    case $tool in
        clippy | rustfmt) add_rust_component "$tool" ;;
        *) missing="$missing $tool" ;;
    esac
done
[ -n "$missing" ] || exit 0

manager=$(find_manager) ||
    die "Missing:$missing. Found none of apt-get, dnf, pacman, apk and brew; install by hand, then try again."

set --
for tool in $missing; do
    set -- "$@" "$(package_for "$manager" "$tool")"
done
say "Installing with $manager: $*"
install_with "$manager" "$@" || die "Could not install: $*. Install by hand, then try again."

for tool in $missing; do
    present "$tool" || die "$tool was installed but cannot be run. Check your PATH."
done
