package textinput

import (
	"strings"
	"testing"
	"time"
)

func TestParseTime(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2024-02-01T10:30:00Z": {
			"2024-02-01T10:30:00Z", " 2024-02-01t10:30:00z\r\n", "2024-02-01 10:30:00Z", "2024-02-01T10:30Z",
			"2024-02-01T10:30:00+0000", "2024-02-01 10:30:00 UTC", "2024-02-01 12:30:00+02", "2024-02-01T12:30:00 02:00",
			"2024-02-01 05:00:00 -0530", "2024-02-01 10:30:00 +0000 UTC", "2024-02-01 12:30:00 GMT+0200",
		},
		"2024-02-01T10:30:00.25Z": {"2024-02-01T10:30:00.250Z", "2024-02-01T10:30:00,25Z"},
		"2024-02-01T00:00:00Z":    {"2024-02-01"},
	} {
		for _, text := range spellings {
			if got, err := ParseTime(text); err != nil || got.Format(time.RFC3339Nano) != want {
				t.Errorf("ParseTime(%q) = %v, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestParseTimeDoesNotGuess(t *testing.T) {
	for text, want := range map[string]string{
		"2024-02-01T10:30:00":       "has no time zone; add Z",
		"01/02/2024":                "day or the month first",
		"1.2.24 10:30":              "day or the month first",
		"2024-02-01 10:30:00 CST":   "clear time zone",
		"2024-02-01 10:30 PM":       "24-hour clock",
		"2024-02-01T10:30:00+25:00": "clear time zone",
		"2024-02-30":                "not on the calendar",
		"1706783400":                "not an RFC 3339 time",
		"":                          "not an RFC 3339 time",
	} {
		if _, err := ParseTime(text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), text) {
			t.Errorf("ParseTime(%q): %v; want the value and %q", text, err, want)
		}
	}
}
