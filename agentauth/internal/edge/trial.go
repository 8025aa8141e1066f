package edge

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/caddy-agent-auth/caddy-agent-auth/agentauth/config"
)

// These bound the work that one request can ask of the rules. Each reading is
// judged once for each of its calls.
const maxReadings, maxJudgements = 256, 8192

var errTooManyReadings = badRequest("Servers could read the request in too many ways to check them all; send a plainer URL, and one method.")

// trial is step 3: a request must pass the rules in every way that the upstream
// might read it. A reading is one variant each of the method, the URL and the headers.
type trial struct {
	*visit
	dropped http.Header // what Connection listed

	// These are nil as long as the plain reading is the only one.
	urls    []variant[*url.URL]
	headers []variant[http.Header]
	// named is the methods that the request names, besides its own.
	named []string

	body  []byte
	calls map[config.RPCKind][]string

	judgements int
	plain      requirement // of the plain reading
	// restOfForm is set if the body is a form whose end has not been seen.
	restOfForm formKind
	// formFlaw is set if it is one that cannot be scanned.
	formFlaw unscannable
}

func (t *trial) run(found survey) (need requirement, err error) {
	e, r := t.edge, t.source
	t.judging = true
	defer func() { t.judging = false }()

	// The calls come first: a body that holds some is no form, whatever its label.
	if _, err := t.callsIn(r); err != nil {
		return need, err
	}
	if err := t.findOverrides(found); err != nil {
		return need, err
	}
	methods, err := methodVariants(r.Method, t.named)
	if err != nil {
		return need, err
	}
	if need, err = t.judge(r, binding, ""); err != nil || need.denied {
		return need, err
	}
	t.plain = need
	if len(e.rules) > 0 {
		t.urls, t.headers = urlVariants(r.URL, t.sent), t.headerVariants(found, need.public)
	}
	if methods == nil && (t.urls != nil || t.headers != nil || hasDestination(r.Method)) {
		methods = []variant[string]{{value: r.Method}}
	}
	return t.judgeAll(need, methods)
}

// headerVariants returns the headers as the upstream or an earlier handler has
// them, where that is not as they are.
func (t *trial) headerVariants(found survey, public bool) (variants []variant[http.Header]) {
	e, r := t.edge, t.source
	add := func(w weight, cause string, change func(http.Header)) {
		header := r.Header.Clone()
		change(header)
		variants = append(variants, variant[http.Header]{header, w, cause})
	}
	if found.credentials && !public {
		add(binding, "without its cookies and keys, which the API does not get", func(header http.Header) {
			e.removeCredentials(header, func(name string) bool {
				return e.isCredential(name) && name != "Authorization" && !slices.Contains(e.tokenHeaders, name)
			})
		})
	}
	if t.dropped != nil {
		// A client can list a header that an earlier handler set for the rules.
		add(ifDistinct, "with the headers that Connection lists", func(header http.Header) { maps.Copy(header, t.dropped) })
	}
	if r.Method == http.MethodConnect {
		add(ifDistinct, "as the upgrade that the API gets", func(header http.Header) {
			header["Connection"], header["Upgrade"] = []string{"Upgrade"}, []string{"websocket"}
		})
	}
	return variants
}

// judgeAll adds to need what the rules ask of every reading with one of methods.
func (t *trial) judgeAll(need requirement, methods []variant[string]) (requirement, error) {
	if methods == nil {
		return need, nil
	}
	r := t.source
	urls := orOnly(t.urls, variant[*url.URL]{value: r.URL})
	var targets []target
	for _, method := range methods {
		for _, u := range urls {
			targets = append(targets, target{method.value, u.value, max(method.weight, u.weight), cmp.Or(u.cause, method.cause)})
		}
		if hasDestination(method.value) {
			writes, destination, err := t.destinationTargets(method.value)
			if err != nil {
				return need, err
			}
			targets, need.destination = append(targets, writes...), destination
		}
	}
	headers := append([]variant[http.Header]{{value: r.Header}}, t.headers...)
	if len(targets)*len(headers) > maxReadings {
		return need, errTooManyReadings
	}
	for _, target := range targets {
		for i, header := range headers {
			if i == 0 && target.method == r.Method && target.url == r.URL {
				continue // the plain reading
			}
			reading := t.reading(target.method, target.url, header.value)
			also, err := t.judge(reading, max(target.weight, header.weight), cmp.Or(target.cause, header.cause))
			if need = need.and(also); err != nil || need.denied {
				return need, err
			}
		}
	}
	return need, nil
}

// target is a reading, but for its headers.
type target struct {
	method string
	url    *url.URL
	weight weight
	cause  string
}

func (t *trial) reading(method string, u *url.URL, header http.Header) *http.Request {
	reading := *t.source
	reading.Method, reading.URL, reading.Header = method, u, header
	return t.edge.host.Reread(&reading)
}

// judge returns what the rules ask of one reading, over all of its calls.
func (t *trial) judge(reading *http.Request, w weight, cause string) (requirement, error) {
	calls, err := t.callsIn(reading)
	if err != nil {
		return needsNothing, err
	}
	if calls == nil {
		return t.judgeCall(reading, "", w, cause)
	}
	need := needsNothing
	for _, call := range calls {
		also, err := t.judgeCall(reading, call, w, cmp.Or(cause, "for its call "+call))
		if need = need.and(also); err != nil || need.denied {
			return need, err
		}
	}
	return need, nil
}

func (t *trial) judgeCall(reading *http.Request, call string, w weight, cause string) (requirement, error) {
	if t.judgements++; t.judgements > maxJudgements {
		return needsNothing, errTooManyReadings
	}
	t.call = call
	defer func() { t.call = "" }()
	need, err := t.edge.firstMatch(reading, call)
	need.cause = cause
	if err != nil || w == binding || w == ifPublic && t.plain.public {
		return need, err
	}
	if counts, err := t.counts(need, reading, w); !counts {
		return needsNothing, err
	}
	return need, nil
}
