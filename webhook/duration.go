package webhook

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Duration is a length of time that is written as text: "250ms", "2h", "5d".
type Duration time.Duration

// ParseDuration reads what [time.ParseDuration] reads, and also whole days
// ("5d", "1d12h"). It refuses a negative duration.
func ParseDuration(text string) (Duration, error) {
	d, ok := parseDuration(strings.TrimSpace(text))
	if !ok {
		return 0, fmt.Errorf(`%.40q is not a duration: write a number and a unit, such as "250ms", "30s", "5m", "2h" or "5d"`, text)
	}
	return Duration(d), nil
}

func parseDuration(text string) (time.Duration, bool) {
	var total time.Duration
	if count, rest, found := strings.Cut(text, "d"); found {
		days, err := strconv.ParseUint(count, 10, 64)
		if err != nil || days > uint64(math.MaxInt64/day) {
			return 0, false
		}
		total = time.Duration(days) * day
		if rest == "" {
			return total, true
		}
		text = rest
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > math.MaxInt64-total {
		return 0, false
	}
	return total + d, true
}

// String returns the short form: "5m", "1m20s", "24h", "5d". Days are used for
// two or more whole days.
func (d Duration) String() string {
	t := time.Duration(d)
	if t >= 2*day && t%day == 0 {
		return strconv.FormatInt(int64(t/day), 10) + "d"
	}
	text := t.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	return strings.Replace(text, "h0m", "h", 1)
}

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	if err != nil {
		return err
	}
	*d = parsed
	return nil
}
