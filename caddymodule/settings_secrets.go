package caddymodule

import (
	"fmt"
	"io"
	"os"
	"strings"
)

// maxSecretFileBytes is also Caddy's limit for {file.*}.
const maxSecretFileBytes = 1 << 20

// lookupSecret returns the value of "env.X" or "file.X". Caddy's replacer is
// not used because it turns an unreadable file into an empty secret.
func lookupSecret(placeholder string) (string, error) {
	switch source, name, _ := strings.Cut(placeholder, "."); source {
	case "env":
		if value := os.Getenv(name); value != "" {
			return value, nil
		}
		return "", fmt.Errorf("the environment variable %q is unset or empty; set it for the Caddy process", name)
	case "file":
		return readSecretFile(name)
	default:
		return "", fmt.Errorf("%q is not a secret; write {env.NAME} or {file.PATH}", "{"+placeholder+"}")
	}
}

func readSecretFile(name string) (string, error) {
	const unreadable = "cannot read the secret: %w; check the path, and that Caddy's user may read it"
	file, err := os.Open(name)
	if err != nil {
		return "", fmt.Errorf(unreadable, err)
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSecretFileBytes+1))
	if err != nil {
		return "", fmt.Errorf(unreadable, err)
	}
	if len(content) > maxSecretFileBytes {
		return "", fmt.Errorf("the file %q is larger than 1 MiB; it should hold the secret alone", name)
	}
	secret := string(content)
	if strings.HasPrefix(secret, "\xff\xfe") || strings.HasPrefix(secret, "\xfe\xff") {
		return "", fmt.Errorf("the file %q is UTF-16; save it as UTF-8", name)
	}
	// Editors add a byte-order mark and a last line break unasked.
	secret = strings.TrimPrefix(secret, "\ufeff")
	secret = strings.TrimSuffix(strings.TrimSuffix(secret, "\n"), "\r")
	if secret == "" {
		return "", fmt.Errorf("the file %q is empty; put the secret in it", name)
	}
	return secret, nil
}
