//go:build unix

package testpg

import (
	"fmt"
	"os"
	"os/user"
	"strconv"
	"syscall"
)

// handOver gives dir to the account that will run the server, and returns how to
// start processes under it. They get a process group of their own, so that a
// signal to the test's group cannot end the watchdog before it has cleaned up.
func handOver(dir string) (*syscall.SysProcAttr, error) {
	attr := &syscall.SysProcAttr{Setpgid: true}
	if os.Geteuid() != 0 {
		return attr, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		account, err := user.Lookup(name)
		if err != nil {
			continue
		}
		uid, uidErr := strconv.Atoi(account.Uid)
		gid, gidErr := strconv.Atoi(account.Gid)
		if uidErr != nil || gidErr != nil {
			continue
		}
		attr.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		return attr, os.Chown(dir, uid, gid)
	}
	return nil, fmt.Errorf("%w: it refuses to run as root, and there is no postgres or nobody user", ErrUnavailable)
}
