package harness

import (
	"syscall"
	"testing"
)

// FreePort returns a loopback port that stays reserved until the test ends.
//
// The reservation is a socket that is bound but does not listen. A server that
// sets SO_REUSEADDR, as nearly all do, can still take the port, while the kernel
// gives it to nobody else, not even during a restart.
func FreePort(t testing.TB) int {
	t.Helper()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(t, err)
	t.Cleanup(func() { _ = syscall.Close(socket) })
	check(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	check(t, syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	address, err := syscall.Getsockname(socket)
	check(t, err)
	return address.(*syscall.SockaddrInet4).Port
}

// diesWithTests keeps a timed-out run from leaving gateways behind.
func diesWithTests() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
