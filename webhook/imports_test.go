package webhook_test

import (
	"go/build"
	"slices"
	"strings"
	"testing"
)

// Tests count too: "go mod tidy" in an importing module downloads what they
// import. Those that need other modules are in internal/conformance.
func TestImportsOnlyTheStandardLibrary(t *testing.T) {
	pkg := must(build.ImportDir(".", 0))
	if len(pkg.Imports) == 0 {
		t.Fatal("found no imports")
	}
	for _, path := range slices.Concat(pkg.Imports, pkg.TestImports, pkg.XTestImports) {
		if root, _, _ := strings.Cut(path, "/"); strings.Contains(root, ".") && path != "github.com/sealpost/sealpost/webhook" {
			t.Errorf("imports %s", path)
		}
	}
}
