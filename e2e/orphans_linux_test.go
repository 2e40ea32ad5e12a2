package e2e

import "syscall"

// dieWithTest has the kernel end a child even if the test is killed or times out.
func dieWithTest(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
