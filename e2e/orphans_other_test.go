//go:build unix && !linux

package e2e

import "syscall"

// dieWithTest can do nothing here: only the test's cleanup ends a child.
func dieWithTest(*syscall.SysProcAttr) {}
