package webhook_test

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/webhook"
)

func TestDuration(t *testing.T) {
	for _, test := range []struct {
		text    string
		want    time.Duration
		printed string
	}{
		{"0", 0, "0s"}, {"250ms", 250 * time.Millisecond, "250ms"}, {"10s", 10 * time.Second, "10s"},
		{"100s", 100 * time.Second, "1m40s"}, {" 10m ", 10 * time.Minute, "10m"}, {"90m", 90 * time.Minute, "1h30m"},
		{"1h5s", time.Hour + 5*time.Second, "1h5s"}, {"1d", 24 * time.Hour, "24h"}, {"1d12h", 36 * time.Hour, "36h"},
		{"120h", 120 * time.Hour, "5d"},
	} {
		got, err := webhook.ParseDuration(test.text)
		if err != nil || time.Duration(got) != test.want || got.String() != test.printed || must(webhook.ParseDuration(test.printed)) != got {
			t.Errorf("%q is %s, %v; want %s", test.text, got, err, test.printed)
		}
	}
	for _, text := range []string{"", "5", "d", "-1s", "-1d", "1d-1h", "5 days", "1.5d", "999999d", "106751d2562047h"} {
		if got, err := webhook.ParseDuration(text); err == nil {
			t.Errorf("%q is accepted as %s", text, got)
		}
	}
}
