#!/bin/sh
# The image's `weir` and `/bin/ratelimit`.
[ "${0##*/}" != ratelimit ] || { set -- serve "$@"; export WEIR_STARTED_AS=ratelimit; }

# A container must listen on every address: `::` is IPv6 and IPv4. WEIR_HOST would outrank envoyproxy/ratelimit's own
# host variables, so it is left unset where Weir reads those, and they default to every address themselves.
reads_ratelimit_hosts() {
  case "$*" in *--policy* | *--kube*) return 1 ;; esac
  case "$WEIR_KUBERNETES" in [Tt]* | [Yy]* | [Oo][Nn] | 1) return 1 ;; esac
  [ -z "$WEIR_POLICY$WEIR_KUBECONFIG" ]
}
reads_ratelimit_hosts "$@" || export WEIR_HOST="${WEIR_HOST:-::}"

# In 512 MiB, Node would allow too small a young generation for speed. Weir sizes it within this bound.
# The user's own options come last, and so win.
export NODE_OPTIONS="--max-semi-space-size=16 $NODE_OPTIONS"

# With exec, Node is PID 1 and gets the signals.
exec node /app/dist/cli/main.js "$@"
