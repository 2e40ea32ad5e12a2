//go:build unix

package egress

import (
	"errors"
	"net"
	"syscall"
)

// hasPending reports, without waiting, whether a read would find data, the end or an error.
func hasPending(conn net.Conn) (pending, known bool) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return false, false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return true, true
	}
	var peeked error
	err = raw.Control(func(fd uintptr) { // Go's sockets do not block
		_, _, peeked = syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
	})
	return err != nil || !errors.Is(peeked, syscall.EAGAIN), true
}
