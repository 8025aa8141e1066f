//go:build !linux

package pgtest

import "syscall"

// chooseOwner runs PostgreSQL as the current user, who must not be root.
func chooseOwner(...string) (*syscall.SysProcAttr, error) {
	return &syscall.SysProcAttr{}, nil
}
