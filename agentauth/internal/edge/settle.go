package edge

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

var (
	// hopHeaders are those that a proxy drops whether or not Connection lists them.
	hopHeaders = headerNames{"Alt-Svc", "Http2-Settings", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authorization", "Proxy-Connection"}
	// routeHeaders replace the request's URL for IIS, Symfony and Laminas.
	routeHeaders = headerNames{"X-Original-URL", "X-Rewrite-URL"}
)

// survey is what later steps need to know of a request. One walk over the
// headers finds it all, because a walk costs as much as authenticating does.
type survey struct {
	authorization, connection, upgrade []string

	credentials bool // besides Authorization
	overrides   bool
	unwanted    bool // a header that settle removes
	// strayInHeader and strayInURL mean a token of ours, outside Authorization.
	// A browser's Cookie and Referer do not count, and are only unwanted.
	strayInHeader, strayInURL bool
}

// survey also removes every identity header that a client sent. Trailers come
// later, and are a [relay]'s to clean.
func (p *Policy) survey(r *http.Request, sent *url.URL) (found survey) {
	for name, values := range r.Header {
		switch {
		case name == "Authorization":
			found.authorization = values
			continue
		case name == "Connection":
			found.connection = values
		case name == "Upgrade":
			found.upgrade = values
		case p.isIdentity(name):
			delete(r.Header, name)
			continue
		case p.isCredential(name):
			found.credentials = true
		case overrideHeaders.contains(name):
			found.overrides = true
		case hopHeaders.contains(name), routeHeaders.contains(name):
			found.unwanted = true
		}
		if slices.ContainsFunc(values, p.holdsToken) {
			found.unwanted = true
			found.strayInHeader = found.strayInHeader || name != "Cookie" && name != "Referer"
		}
	}
	found.strayInURL = p.holdsToken(sent.RawQuery) || p.holdsToken(sent.Path)
	return found
}

// passesThrough reports whether r is for the upstream's own login to judge, and
// if so readies it.
func (p *Policy) passesThrough(r *http.Request, found survey) bool {
	if !p.cfg.Passthrough || found.strayInHeader || found.strayInURL || p.offersToken(r.Header, found.authorization) {
		return false
	}
	if found.unwanted {
		p.removeTokens(r.Header)
	}
	// Over such a connection the client could send identity headers past us.
	if slices.ContainsFunc(listed(found.upgrade), carriesHTTP) {
		delete(r.Header, "Upgrade")
		delete(r.Header, "Http2-Settings")
	}
	// Through this list it could have the proxy drop what a later handler sets.
	if names := listed(found.connection); slices.ContainsFunc(names, p.isIdentity) {
		r.Header["Connection"] = []string{strings.Join(slices.DeleteFunc(names, p.isIdentity), ", ")}
	}
	return true
}

func carriesHTTP(protocol string) bool {
	name, _, _ := strings.Cut(strings.ToLower(protocol), "/")
	return strings.HasPrefix(name, "h2") || name == "http" || name == "tls"
}

// listed returns the items of a header that is a list.
func listed(values []string) (items []string) {
	for _, value := range values {
		for item := range strings.SplitSeq(value, ",") {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, item)
			}
		}
	}
	return items
}

// settle is step 1: it removes what will not reach the upstream, so that no rule
// is met by it. It returns those of the headers that Connection listed.
func (p *Policy) settle(r *http.Request, sent *url.URL, found survey) (dropped http.Header, err error) {
	upgrades := false
	if found.upgrade != nil {
		offers := listed(found.upgrade)
		upgrades = slices.ContainsFunc(offers, func(offer string) bool { return strings.EqualFold(offer, "websocket") })
		if upgrades && len(offers) > 1 {
			return nil, badRequest("A websocket upgrade cannot be offered beside another; offer it alone.")
		}
		// Any other would tunnel past the gateway. A server may ignore an offer.
		upgrades = upgrades && httpguts.HeaderValuesContainsToken(found.connection, "Upgrade")
		if delete(r.Header, "Upgrade"); upgrades {
			r.Header["Upgrade"] = offers
		}
	}
	if found.unwanted {
		p.removeTokens(r.Header)
		for name, values := range r.Header {
			// Some load balancers repeat the URL in such a header.
			if hopHeaders.contains(name) || routeHeaders.contains(name) && !slices.Equal(values, []string{sent.RequestURI()}) {
				delete(r.Header, name)
			}
		}
	}
	if found.connection != nil {
		dropped = dropListed(r.Header, found.connection)
		if delete(r.Header, "Connection"); upgrades {
			r.Header["Connection"] = []string{"Upgrade"}
		}
	}
	return dropped, nil
}

func dropListed(header http.Header, connection []string) (dropped http.Header) {
	if len(connection) == 1 && strings.EqualFold(connection[0], "keep-alive") {
		return nil
	}
	for _, name := range listed(connection) {
		name = http.CanonicalHeaderKey(name)
		if values := header[name]; values != nil && name != "Upgrade" && name != "Connection" {
			if dropped == nil {
				dropped = http.Header{}
			}
			dropped[name] = values
			delete(header, name)
		}
	}
	return dropped
}
