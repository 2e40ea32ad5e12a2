//go:build !unix

package testpg

import (
	"fmt"
	"syscall"
)

func handOver(string) (*syscall.SysProcAttr, error) {
	return nil, fmt.Errorf("%w: starting one needs a Unix system, such as WSL", ErrUnavailable)
}
