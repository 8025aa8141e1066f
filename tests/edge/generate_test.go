package edge

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"math/rand/v2"
	"strings"
)

// request is an HTTP/1.1 request, byte for byte.
type request struct {
	method, target string
	headers        []string
	body           string
}

func (r request) String() string {
	body := r.body
	if len(body) > 400 {
		body = body[:150] + "…" + body[len(body)-250:]
	}
	return fmt.Sprintf("%s %.200s…%s %q %q", r.method, r.target, r.target[max(min(200, len(r.target)), len(r.target)-80):], r.headers, body)
}

// generator makes mostly ordinary requests, each with a few odd parts.
type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

// oneIn returns one of the odd choices once in n times, and otherwise usual.
func (g generator) oneIn(n int, usual string, odd ...string) string {
	if g.IntN(n) > 0 {
		return usual
	}
	return g.pick(odd...)
}

func (g generator) request(host string) (r request) {
	r.method = g.oneIn(2, "POST", "GET", "GET", "GET", "HEAD", "PUT", "DELETE", "MOVE", "MOVE", "COPY", "get", "post", "Delete", "OPTIONS")
	r.target = g.oneIn(20, "", "http://"+host) + g.path() + g.query()
	header := func(n int, lines ...string) {
		if line := g.oneIn(n, "", lines...); line != "" {
			r.headers = append(r.headers, line)
		}
	}
	header(10, g.pick("X-HTTP-Method-Override", "x-http-method-override", "X_HTTP_Method_Override", "X-Method-Override")+": "+g.method())
	header(20, "X-Original-URL: "+g.path())
	header(8, "Connection: "+g.pick("Content-Type", "close, content-type", "Content-Encoding", "Content-Length", "Destination", "X-Dry-Run", "Upgrade"))
	header(30, "Upgrade: h2c", "Upgrade: websocket")
	if r.method == "MOVE" || r.method == "COPY" {
		r.target = g.oneIn(4, g.pick("/shared/a", "/notes/a", "/shared/"), r.target)
		header(1, "Destination: "+g.pick("", "http://"+host, "//"+host)+g.path())
		header(15, "Destination: "+g.path(), "Overwrite: T")
	} else if strings.EqualFold(r.method, "POST") || g.IntN(5) == 0 {
		g.addBody(&r)
	}
	return r
}

func (g generator) method() string {
	return g.pick("DELETE", "DELETE", "delete", "PUT", "GET", "POST")
}

func (g generator) path() string {
	path := g.oneIn(3, "", "/", "/", "//", "/index.php", "/index.php", "/open/..", "/open/%2e%2e", "/open/..;", "/.", "/open/.%2E", "/open%2f..", "/;", "/%09")
	if g.IntN(4) == 0 {
		path += g.segment(g.pick("open", "notes", "shared"))
	}
	return path + g.segment(g.pick("open", "notes", "notes", "shared", "shared", "admin", "private")) + g.oneIn(4, "/a", "", "/", "/b", "//a", "/a/", "/a%3F.css", "/a#b")
}

func (g generator) segment(name string) string {
	at := g.IntN(len(name))
	spelt := func(format string) string { return name[:at] + fmt.Sprintf(format, name[at]) + name[at+1:] }
	name = g.oneIn(6, name, strings.ToUpper(name), spelt("%%%02x"), spelt("%%25%02X"), name+";v=1", name+"%3B", name+"%20", name+"%00", name+".")
	return g.oneIn(12, "/", "//", "%2F", `\`, "%5C", "/./") + name
}

// name returns a spelling of a parameter's name.
func (g generator) name(name string) string {
	return g.oneIn(2, name,
		strings.ReplaceAll(name, "_", g.pick(".", " ", "[", "%5F", "%2e", "+")), g.pick("+", "%20", " ", "[", "%09")+name,
		name+g.pick("[]", "%00x", "[", " ", "x"), strings.ToUpper(name), fmt.Sprintf("%%%02x%s", name[0], name[1:]))
}

func (g generator) field() (name, value string) {
	switch g.IntN(8) {
	case 0, 1:
		return g.name("_method"), g.method()
	case 2:
		return g.name("rest_route"), "/admin/a"
	case 3, 4, 5:
		return g.name("action"), g.pick("view", "view", "purge")
	}
	return g.pick("title", "a.b", "list[]"), g.pick("x", "%zz", "_method", "")
}

func (g generator) pairs(filler string) string {
	var pairs string
	for range 1 + g.IntN(3) {
		name, value := g.field()
		pairs += g.oneIn(10, "", filler) + name + "=" + value + g.oneIn(8, "&", ";", "&&", "; ")
	}
	return pairs[:len(pairs)-1]
}

func (g generator) query() string {
	return g.oneIn(3, "", "?"+strings.ReplaceAll(g.pairs(strings.Repeat("a&", 1001)), " ", "+"))
}

func (g generator) addBody(r *request) {
	filler := strings.Repeat("x", (60+g.IntN(40))<<10+g.IntN(1024))
	contentType := g.oneIn(4, "application/x-www-form-urlencoded", "", "application/json", "APPLICATION/X-WWW-FORM-URLENCODED",
		"application/x-www-form-urlencoded,text/plain", "application/x-www-form-urlencoded; a=multipart/; boundary=b", "application/x-www-form-urlencoded x")
	r.body = g.pairs("text=" + filler + "&")
	if g.IntN(2) == 0 {
		contentType, r.body = g.multipart(filler)
	}
	if contentType != "" {
		r.headers = append(r.headers, "Content-Type: "+contentType)
	}
	switch g.IntN(30) {
	case 0:
		r.headers = append(r.headers, "Content-Type: "+g.pick("text/plain", "application/x-www-form-urlencoded"))
	case 1:
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write([]byte(r.body)) // to memory
		_ = packer.Close()
		r.headers, r.body = append(r.headers, "Content-Encoding: gzip"), g.pick(r.body, packed.String())
	}
	if g.IntN(6) > 0 {
		r.headers = append(r.headers, fmt.Sprint("Content-Length: ", len(r.body)))
		return
	}
	r.headers = append(r.headers, "Transfer-Encoding: chunked")
	r.body = fmt.Sprintf("%x\r\n%s\r\n0\r\n%s\r\n", len(r.body), r.body, g.oneIn(3, "", "X-HTTP-Method-Override: DELETE\r\n"))
}

func (g generator) multipart(filler string) (contentType, body string) {
	contentType = "multipart/form-data" + g.oneIn(6, "; boundary=b",
		`; boundary="b"`, ";BOUNDARY=b", "; boundary=b; boundary=c", "; boundary=c; boundary=b", `; x="boundary=b"; boundary=c`,
		"; boundaryx=b; boundary=c", `; boundary="b,c"`, "; boundary=b,c", "; boundary =b", "; boundary=c; boundary*=utf-8''b", " boundary=b")
	eol := func() string { return g.oneIn(25, "\r\n", "\n", "\n", "\r", " \r\n") }
	if g.IntN(10) == 0 {
		eol = func() string { return "\n" }
	}
	part := func(name, value string) string {
		half := len(name) / 2
		parameter := g.oneIn(3, `name="`+name+`"`, "name="+name, "name='"+name+"'", "NAME=="+name, `name="a"; name="`+name+`"`,
			`name="`+name+`"; name="a"`, "name*=utf-8''"+name, `name="`+name[:half]+"\r\n"+name[half:]+`"`, "\r\n name="+name,
			`name="`+name, `name="\`+name+`"`, `name*0="`+name[:half]+`"; name*1="`+name[half:]+`"`, "name="+name+" junk", "na\r\nme="+name)
		return g.oneIn(20, "--b", "--c", "x--b", "--b--\r\n--b", "--bx") + eol() +
			g.oneIn(15, "", "Content-Type: text/plain\r\n", "Content-Transfer-Encoding: quoted-printable\r\n", "junk\r\n", "\r\n") +
			g.oneIn(10, "Content-Disposition: form-data; ", "content-disposition:", "Content-Disposition: attachment;") + parameter + eol() + eol() + value + eol()
	}
	for range 1 + g.IntN(3) {
		body += g.oneIn(8, "", "--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\n"+filler+"\r\n") + part(g.field())
	}
	return contentType, body + g.oneIn(10, "--b--\r\n", "--b--", "", "--c--\r\n")
}
