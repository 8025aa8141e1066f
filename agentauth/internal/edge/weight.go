package edge

import "net/http"

// unnamed is a path that no rule means to name.
const unnamed = "/~unnamed~"

// weight says when the rules' answer to a reading counts. The less sure it is that
// an upstream reads a request so, the more a rule must say to refuse it.
type weight int

const (
	// binding always counts.
	binding weight = iota
	// ifPublic is binding where the plain reading is public, and else ifNamed.
	ifPublic
	// ifEarlier counts a rule that stands before the plain reading's own.
	ifEarlier
	// ifDistinct counts a rule that matches this reading, and not the plain one.
	ifDistinct
	// ifNamed also wants a rule that names the path, and is not for all but some.
	ifNamed
)

// variant is one way to read one part of a request.
type variant[T any] struct {
	value  T
	weight weight
	// cause completes "The request is also judged".
	cause string
}

func orOnly[T any](variants []variant[T], only variant[T]) []variant[T] {
	if variants == nil {
		return []variant[T]{only}
	}
	return variants
}

// counts applies a weight to the rule that a reading matched.
func (t *trial) counts(need requirement, reading *http.Request, w weight) (bool, error) {
	switch {
	case need.rule == 0 || need.public:
		return false, nil
	case w == ifEarlier:
		return t.plain.rule == 0 || need.rule < t.plain.rule, nil
	case w == ifNamed || w == ifPublic:
		elsewhere := *reading.URL
		elsewhere.Path, elsewhere.RawPath, elsewhere.RawQuery = unnamed, "", ""
		if matched, err := t.edge.matches(need.rule, t.reading(reading.Method, &elsewhere, reading.Header)); matched || err != nil {
			return false, err
		}
	}
	plain := t.reading(reading.Method, t.source.URL, t.source.Header)
	calls, err := t.callsIn(plain)
	if err != nil {
		return false, err
	}
	if calls == nil {
		t.call = ""
	}
	matched, err := t.edge.matches(need.rule, plain)
	return !matched && err == nil, err
}
