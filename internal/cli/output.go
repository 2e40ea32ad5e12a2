package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// writeJSON writes v as one line.
func writeJSON(w io.Writer, v any) error {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	// encoding/json lets the 8-bit controls through, and printable's escapes are JSON's too.
	_, err := io.WriteString(w, printableLines(encoded.String()))
	return err
}

// printable escapes whatever a terminal would act on or hide, so that text from
// elsewhere cannot move the cursor, forge a line or reorder one.
func printable(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&out, `\x%02x`, text[0])
		case r == '\t' || !unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp):
			out.WriteRune(r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&out, `\u%04x`, unit)
			}
		}
		text = text[size:]
	}
	return out.String()
}

// printableLines is printable for text that keeps its line breaks.
func printableLines(text string) string {
	lines := strings.Split(strings.ReplaceAll(text, "\r\n", "\n"), "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n")
}

// indented is printableLines with each line set in, so that none can pass for ours.
func indented(text string) string {
	return "    " + strings.ReplaceAll(printableLines(strings.TrimRight(text, "\r\n")), "\n", "\n    ")
}
