package main

import "syscall"

// diesWithUs keeps a run that is killed from leaving servers behind.
func diesWithUs() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
