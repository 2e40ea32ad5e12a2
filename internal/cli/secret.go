package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/textinput"
)

const maxSecretBytes = 64 << 10

// secretFromEnv returns SEALPOST_<name>, or what is in the file that
// SEALPOST_<name>_FILE names, without white space around it. It returns "" if
// neither is set.
func secretFromEnv(name string) (string, error) {
	variable := "SEALPOST_" + name
	value, path := strings.TrimSpace(os.Getenv(variable)), os.Getenv(variable+"_FILE")
	switch {
	case path == "":
		return value, nil
	case value != "":
		return "", usagef("both %s and %[1]s_FILE are set; unset one of them", variable)
	}
	value, err := readSecretFile(path)
	if err != nil {
		return "", fmt.Errorf("the file that %s_FILE names: %w", variable, err)
	}
	return value, nil
}

// readSecretFile leaves the path out of its errors, in case it is the secret itself.
func readSecretFile(path string) (string, error) {
	var raw []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		raw, err = io.ReadAll(io.LimitReader(file, maxSecretBytes+1))
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	if err != nil {
		return "", err
	}
	if len(raw) > maxSecretBytes {
		return "", fmt.Errorf("it is larger than %d KiB; it should hold only the secret", maxSecretBytes>>10)
	}
	text, err := textinput.Decode(raw)
	if err != nil {
		return "", errors.New("it is not text; save the secret as UTF-8")
	}
	secret := strings.TrimSpace(string(text))
	if secret == "" {
		return "", errors.New("it is empty")
	}
	return secret, nil
}
