//go:build unix

package e2e

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	_ "github.com/sealpost/sealpost/internal/cli" // so that go test's cache notices a change to the binary
	"github.com/sealpost/sealpost/internal/testkit/apitest"
)

const (
	apiKey    = "the-operator-key-of-a-test"
	masterKey = "the-master-key-of-a-test-is-long-enough"

	get, post, put, patch = http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch
)

type object = apitest.Object

var (
	seed = flag.Uint64("seed", 1, "of the moments at which processes are killed")
	// binary is the path of the built command.
	binary string
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more run at once than there are cores. -parallel still overrides it.
	_ = flag.Set("test.parallel", "6")
	flag.Parse()
	os.Exit(buildAndRun(m))
}

func buildAndRun(m *testing.M) int {
	dir, err := os.MkdirTemp("", "sealpost-e2e-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "sealpost")
	if out, err := exec.Command("go", "build", "-o", binary, "../cmd/sealpost").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build the binary: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// slow marks a parallel test that -short skips.
func slow(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("skipped: slow")
	}
	t.Parallel()
}

// requireProgram returns a program's path. Without it the test is skipped, unless SEALPOST_TEST_REQUIRE_ALL forbids that.
func requireProgram(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("SEALPOST_TEST_REQUIRE_ALL") == "1" {
		t.Fatalf("%s is not installed, and SEALPOST_TEST_REQUIRE_ALL forbids skipping", name)
	}
	t.Skipf("skipped: %s is not installed", name)
	return ""
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t testing.TB, dir, name, content string) (path string) {
	t.Helper()
	path = filepath.Join(dir, name)
	check(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}
