package config

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	day         = 24 * time.Hour
	maxDuration = 3650 * day
)

// Duration is a length of time. In JSON it is a string such as "90s", "1h30m"
// or "30d", or a number of nanoseconds, as elsewhere in Caddy.
type Duration time.Duration

// ParseDuration reads a positive Go duration, which may begin with days.
func ParseDuration(text string) (Duration, error) {
	invalid := fmt.Errorf("%q is not a duration above 0 and up to 3650d; write it like 90s, 10m, 1h or 30d", text)
	var total time.Duration
	rest := text
	if count, after, found := strings.Cut(text, "d"); found {
		days, err := strconv.ParseFloat(count, 64)
		if inRange := days >= 0 && days <= float64(maxDuration/day); err != nil || !inRange {
			return 0, invalid
		}
		total, rest = time.Duration(days*float64(day)), after
	}
	if rest != "" {
		part, err := time.ParseDuration(rest)
		if err != nil || part < 0 {
			return 0, invalid
		}
		total += part
	}
	if total <= 0 || total > maxDuration {
		return 0, invalid
	}
	return Duration(total), nil
}

// Std returns d as the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String spells d as people write it: 30d, 1h, 1m30s.
func (d Duration) String() string {
	if d.Std() > day && d.Std()%day == 0 {
		return fmt.Sprintf("%dd", d.Std()/day)
	}
	text := d.Std().String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// MarshalJSON implements [json.Marshaler].
func (d Duration) MarshalJSON() ([]byte, error) { return json.Marshal(d.String()) }

// UnmarshalJSON implements [json.Unmarshaler].
func (d *Duration) UnmarshalJSON(data []byte) error {
	var text string
	err := json.Unmarshal(data, &text)
	if err != nil {
		text = string(data) + "ns"
	}
	*d, err = ParseDuration(text)
	return err
}

// MaxAuthAge is a [Duration], or zero for "off".
type MaxAuthAge Duration

// MarshalJSON implements [json.Marshaler].
func (a MaxAuthAge) MarshalJSON() ([]byte, error) {
	if a == 0 {
		return json.Marshal("off")
	}
	return Duration(a).MarshalJSON()
}

// UnmarshalJSON implements [json.Unmarshaler].
func (a *MaxAuthAge) UnmarshalJSON(data []byte) error {
	if string(data) == `"off"` {
		*a = 0
		return nil
	}
	return (*Duration)(a).UnmarshalJSON(data)
}
