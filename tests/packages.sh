# Sourced by the test scripts, to install the Debian packages that they lack.
export PATH=$PATH:/usr/sbin

as_root=()
((EUID == 0)) || as_root=(sudo)

missing=()
# need <package> <command that succeeds if it is there...>
need() {
	"${@:2}" >/dev/null 2>&1 || missing+=("$1")
}

install_missing() {
	if ((${#missing[@]})); then
		if ! command -v apt-get >/dev/null; then
			echo "$0: install these first: ${missing[*]}" >&2
			exit 1
		fi
		"${as_root[@]}" apt-get update -qq
		# The last two variables ask the packages not to start their system-wide services.
		"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive RUNLEVEL=1 SYSTEMD_OFFLINE=1 \
			apt-get -o DPkg::Lock::Timeout=600 install -y -qq --no-install-recommends "${missing[@]}"
	fi
}
