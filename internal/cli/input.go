package cli

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
)

const stdinPath = "-"

// inputName is how messages refer to a file argument.
func inputName(path string) string {
	if path == stdinPath {
		return "standard input"
	}
	return path
}

// openInput opens a file, or standard input for "-".
func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path != stdinPath {
		return os.Open(path)
	}
	// A read from a terminal or a pipe cannot be cancelled, but one from this pipe can.
	reader, writer := io.Pipe()
	stop := context.AfterFunc(cmd.Context(), func() { writer.CloseWithError(context.Cause(cmd.Context())) })
	go func() {
		defer stop()
		_, err := io.Copy(writer, cmd.InOrStdin())
		writer.CloseWithError(err)
	}()
	return reader, nil
}

// readInput returns a file's bytes unchanged.
func readInput(cmd *cobra.Command, path string, limitMiB int) ([]byte, error) {
	input, err := openInput(cmd, path)
	if err != nil {
		return nil, err
	}
	defer input.Close()
	raw, err := io.ReadAll(io.LimitReader(input, int64(limitMiB)<<20+1))
	if err == nil && len(raw) > limitMiB<<20 {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", inputName(path), limitMiB)
	}
	return raw, err
}
