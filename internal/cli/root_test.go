package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

type outcome struct {
	status         int
	stdout, stderr string
}

// isolate hides the developer's own settings, and moves to an empty directory.
func isolate(t *testing.T) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "SEALPOST_") {
			t.Setenv(name, "")
		}
	}
	t.Chdir(t.TempDir())
}

func invoke(t *testing.T, stdin string, args ...string) outcome {
	var stdout, stderr strings.Builder
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

// expect checks the exit status, and that the output holds each text.
func (o outcome) expect(t *testing.T, status int, texts ...string) outcome {
	t.Helper()
	ok := o.status == status
	for _, text := range texts {
		ok = ok && strings.Contains(o.stdout+o.stderr, text)
	}
	if !ok {
		t.Errorf("want status %d and %q, got status %d:\n%.2000s%.2000s", status, texts, o.status, o.stdout, o.stderr)
	}
	return o
}

func decoded[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func fileWith(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWrongUsageIsStatus2AndQuotesNoKey(t *testing.T) {
	isolate(t)
	for line, want := range map[string]string{
		"verfy":                                     "verify",
		"profile":                                   "add, list, show",
		"profile remove":                            "add, list, show",
		"keygen --profle x":                         "unknown flag",
		"keygen --profile strype":                   "stripe",
		"listen hunter2":                            "only flags",
		"listen":                                    "give a key",
		"listen --key @hunter2":                     "the file that --key names",
		"listen --key hunter2!":                     "expects the shared secret",
		"listen --listen 9000":                      "127.0.0.1:9000",
		"send --key hunter2":                        "one argument",
		"verify --key hunter2":                      "either one file",
		"verify --at 01/02/2024 -":                  "year first",
		"verify --at 1700000000000 -":               "milliseconds",
		"publish -":                                 "--tenant and --type",
		"publish --tenant t --type t -":             "SEALPOST_API_KEY",
		"publish --tenant t --type t --mode prod -": "live or test",
		"send --profile waffy --key k hunter2":      "must begin with https://",
		"check --profile woldy --key whsec_hunter2 http://127.0.0.1:1/": "Ed25519 private key",
		"verify --profile woldy --key whsec_hunter2 -":                  "Ed25519 public key",
	} {
		got := invoke(t, "", strings.Fields(line)...).expect(t, exitUsage, want, "--help")
		if got.stdout != "" || strings.Contains(got.stderr, "hunter2") {
			t.Errorf("%s: %+v", line, got)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for _, child := range cmd.Commands() {
			walk(child)
		}
	}
	walk(newRootCommand())
}

func TestVersionComesFromTheLinker(t *testing.T) {
	version = "v1.2.3"
	defer func() { version = "" }()
	invoke(t, "", "version").expect(t, exitDone, "sealpost v1.2.3 go")
	invoke(t, "", "version", "--json").expect(t, exitDone, `"version":"v1.2.3"`)
}

func TestSecretFromEnv(t *testing.T) {
	for _, c := range []struct{ value, file, want, problem string }{
		{},
		{value: " s3 \n", want: "s3"},
		{file: fileWith(t, "\xFF\xFEs\x003\x00\r\x00\n\x00"), want: "s3"},
		{file: fileWith(t, "\n"), problem: "it is empty"},
		{file: "hunter2", problem: "SEALPOST_X_FILE"},
		{value: "hunter2", file: fileWith(t, "s3"), problem: "unset one"},
	} {
		t.Setenv("SEALPOST_X", c.value)
		t.Setenv("SEALPOST_X_FILE", c.file)
		got, err := secretFromEnv("X")
		if got != c.want || (err == nil) != (c.problem == "") || err != nil && (!strings.Contains(err.Error(), c.problem) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestTerminalControlsStayText(t *testing.T) {
	const text = "é\x1b[2J\r\u009b\u202e\U000E0041\n"
	if got, want := printable(text+"\xff"), `é\u001b[2J\u000d\u009b\u202e\udb40\udc41\u000a\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	var out strings.Builder
	if err := writeJSON(&out, text); err != nil || decoded[string](t, out.String()) != text || strings.ContainsAny(out.String(), "\x1b\u009b\u202e") {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
