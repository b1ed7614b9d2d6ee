# Sourced by the scripts in .ci/services.d that run the example `service`.

work=$(mktemp -d)
started=()
export ASYNC_EXEC_ADMIN_TOKEN=not-a-real-token PYTHONDONTWRITEBYTECODE=1
export no_proxy=127.0.0.1

clean_up() {
    local status=${1:-$?}
    for pid in "${started[@]}"; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    [ -e "$work/policy" ] && rm -f /usr/sbin/policy-rc.d
    [ "$status" = 0 ] || tail -n 20 "$work"/*.log >&2 || true
    rm -rf "$work"
}
trap clean_up EXIT

# install_packages NAME...: from Debian, and none of them may start a service.
install_packages() {
    local installed
    installed=$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed || true)
    [ "$installed" = $# ] && return
    if [ ! -e /usr/sbin/policy-rc.d ]; then
        touch "$work/policy"
        printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
        chmod +x /usr/sbin/policy-rc.d
    fi
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    local install=("${apt[@]}" install -y --no-install-recommends "$@")
    # On a new machine the package lists are missing or stale.
    { "${install[@]}" || { "${apt[@]}" update && "${install[@]}"; }; } >"$work/apt.log" 2>&1
}

# await WHAT COMMAND...: until the command succeeds, for at most a minute.
await() {
    local what=$1 deadline=$((SECONDS + 60))
    shift
    until "$@"; do
        [ "$SECONDS" -lt "$deadline" ] || { echo "never happened: $what" >&2 && return 1; }
        sleep 0.1
    done
}

# Sets $shop to its URL and $shop_pid. It watches $work/settings.toml.
start_shop() {
    cargo build --quiet --all-features --example service
    cp examples/service.toml "$work/settings.toml"
    touch "$work/shop.log"
    "${CARGO_TARGET_DIR:-target}/debug/examples/service" \
        --config "$work/settings.toml" --listen 127.0.0.1:0 >>"$work/shop.log" 2>&1 &
    shop_pid=$!
    started+=("$shop_pid")
    await "the shop listens" grep -q '^listening on ' "$work/shop.log"
    shop=$(sed -n 's/^listening on //p' "$work/shop.log")
}

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}
