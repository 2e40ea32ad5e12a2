// Command sealpost is a self-hosted webhook platform for payments.
package main

import (
	"os"

	"github.com/sealpost/sealpost/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
