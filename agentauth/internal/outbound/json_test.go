package outbound

import (
	"errors"
	"testing"
)

func TestTextFollowsMembersAndIndexes(t *testing.T) {
	document, err := ParseJSON([]byte("\ufeff" + ` {"results": [ {"id": 9007199254740993, "name": "Ad\u00e0", "staff": true} ],
		"7": {"0": "member"}, "phone": null, "empty": ""} `))
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		path, want string
		err        error
	}{
		{"results.0.id", "9007199254740993", nil},
		{"results.0.name", "Adà", nil},
		{"results.0.staff", "true", nil},
		{"7.0", "member", nil},
		{"empty", "", nil},
		{"phone", "", ErrMissing},
		{"phone.mobile", "", ErrMissing},
		{"Results.0.id", "", ErrMissing},
		{"results.1.id", "", ErrMissing},
		{"results.-1.id", "", ErrMissing},
		{"results.id", "", ErrMissing},
		{"results.0.name.0", "", ErrMissing},
		{"results", "", ErrNotScalar},
		{"results.0", "", ErrNotScalar},
	} {
		if got, err := document.Text(test.path); got != test.want || !errors.Is(err, test.err) {
			t.Errorf("Text(%q) = %q, %v; want %q, %v", test.path, got, err, test.want, test.err)
		}
	}
}

func TestParseRefusesWhatIsNotOneValue(t *testing.T) {
	for _, data := range []string{"", "<html>", `{"id": 1`, `{"id": 1} {"id": 2}`, "{\"id\": \"\xe9\"}"} {
		if _, err := ParseJSON([]byte(data)); !errors.Is(err, ErrNotJSON) {
			t.Errorf("ParseJSON(%q) = %v, want ErrNotJSON", data, err)
		}
	}
}
