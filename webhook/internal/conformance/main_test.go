package conformance

import (
	"flag"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit/testpg"
)

func TestMain(m *testing.M) {
	// Set before the flags are parsed, so that -rapid.seed still overrides it.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	testpg.Main(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
