package edge

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
)

const scanBuffer = 32 << 10

// lateMethods is what a _method may name after the request has set off.
var lateMethods = append([]string{http.MethodPost, http.MethodHead, http.MethodOptions}, unseenMethods...)

var errLateMethod = badRequest("A large form's _method comes too late for the method that it names; name it in X-HTTP-Method-Override as well.")

// guardForm has the rest of a form scanned as it is forwarded. Matchers cannot
// run on a request that a handler is using, so each late method is judged ahead.
func (t *trial) guardForm() error {
	e, r := t.edge, t.source
	verdicts := map[string]error{}
	var anyRefused bool
	for _, method := range lateMethods {
		verdicts[method] = t.verdictAs(method)
		if t.held != nil && t.held.rest == nil {
			return verdicts[method] // the body was to be read for its calls, and its start is lost
		}
		anyRefused = anyRefused || verdicts[method] != nil
	}
	for _, method := range t.named {
		verdicts[method] = nil
	}
	denied := e.deniedParams
	if !anyRefused && len(e.rules) == 0 && denied == nil {
		return nil // the default rules ask no more of any other method
	}

	form := &scannedForm{source: r.Body, buffer: make([]byte, 0, scanBuffer), refused: func(error) {}}
	form.scanner = t.restOfForm(search{denied, func(value string) error {
		methods, err := distinctMethods([]string{value})
		for _, method := range methods {
			verdict, judged := verdicts[method]
			if !judged {
				verdict = errLateMethod
			}
			err = cmp.Or(err, verdict)
		}
		return err
	}})
	form.unscannable = func(why unscannable) (err error) {
		if denied != nil {
			return why.refusal()
		}
		for _, method := range unseenMethods {
			err = cmp.Or(err, verdicts[method])
		}
		return why.explain(err)
	}
	r.Body, t.form = form, form
	if r.ContentLength > 0 {
		// Frameworks put _method first, and then the upstream need not hear of it.
		form.fill()
	}
	return form.refusal
}

// verdictAs returns the answer to the request if it also named method.
func (t *trial) verdictAs(method string) error {
	t.judging = true
	defer func() { t.judging = false }()
	methods, _ := methodVariants(t.source.Method, []string{method}) // fails only for TRACE
	need, err := t.judgeAll(t.need, methods[1:])
	if err != nil {
		return err
	}
	if err := t.permit(need); err != nil || need.public || !t.need.public {
		return err
	}
	return errLateMethod // the request has set off as nobody's
}

// scannedForm is a body that passes on only what its scanner has cleared.
type scannedForm struct {
	source  io.ReadCloser
	scanner formScanner // nil once the rest may pass unseen
	// unscannable returns the answer to a form that the scanner gives up on.
	unscannable func(unscannable) error
	// refused is told of a refusal before the reader is.
	refused func(error)

	// buffer[sent:cleared] is ready, and what follows is held back.
	buffer        []byte
	sent, cleared int
	refusal       error
	ended         error // the source's
}

func (f *scannedForm) Read(p []byte) (int, error) {
	for f.sent == f.cleared && f.refusal == nil && f.ended == nil {
		f.fill()
	}
	switch {
	case f.refusal != nil:
		return 0, f.refusal
	case f.sent == f.cleared:
		return 0, f.ended
	}
	n := copy(p, f.buffer[f.sent:f.cleared])
	f.sent += n
	return n, nil
}

// fill reads once. A scanner holds back far less than the buffer takes.
func (f *scannedForm) fill() {
	f.buffer, f.sent = slices.Delete(f.buffer, 0, f.cleared), 0
	var n int
	n, f.ended = f.source.Read(f.buffer[len(f.buffer):cap(f.buffer)])
	f.buffer = f.buffer[:len(f.buffer)+n]
	if f.scanner != nil {
		f.cleared, f.refusal = f.scanner.scan(string(f.buffer), errors.Is(f.ended, io.EOF))
	}
	if why, ok := errors.AsType[unscannable](f.refusal); ok {
		f.scanner, f.refusal = nil, f.unscannable(why)
	}
	if f.scanner == nil {
		f.cleared = len(f.buffer)
	}
	if f.refusal != nil {
		f.refused(f.refusal)
	}
}

func (f *scannedForm) Close() error { return f.source.Close() }
